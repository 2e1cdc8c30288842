#pragma once

#include "server/transaction/attendance.hpp"
#include "server/transaction/dry_run.hpp"
#include "server/transaction/proposal.hpp"
#include "server/transaction/writer.hpp"

namespace backplane::server {

/// One try at a write.
class Writer::Transaction {
public:
    Transaction(Writer& writer, const Write& request, const Journal::Extras& extras,
                Turns::Ticket& ticket, Snapshot base)
        : writer_(writer),
          request_(request),
          extras_(extras),
          datastore_(writer.datastore_),
          proposal_(writer.runtime_, datastore_, ticket, std::move(base), request.changesRunning()),
          attendance_(request),
          phases_(writer.bus_, datastore_.schema(), header()) {}
    Transaction(const Transaction&) = delete;
    Transaction& operator=(const Transaction&) = delete;
    ~Transaction() { writer_.openBytes_ -= openBytes_; }

    /// Throws Errors, or Again.
    Task<> run();

private:
    [[nodiscard]] bool changesRunning() const { return request_.changesRunning(); }
    [[nodiscard]] bool onlyEditsCandidate() const { return request_.is<EditCandidate>(); }
    [[nodiscard]] bool skipsModelCheck() const { return request_.is<Revert, ChangeModules>(); }
    [[nodiscard]] bool validatesOnCards() const {
        return !onlyEditsCandidate() ||
               (!leavesCardsOut<EditCandidate>() && writer_.options_.validateCandidate);
    }
    template <class Goal>
    [[nodiscard]] bool leavesCardsOut() const {
        const auto* goal = std::get_if<Goal>(&request_.goal);
        return goal != nullptr && goal->cards == Cards::NotAsked;
    }
    [[nodiscard]] bool startupFollows() const {
        const auto* goal = std::get_if<EditRunning>(&request_.goal);
        return goal != nullptr && goal->startup == EditRunning::Startup::Follows;
    }
    [[nodiscard]] DryRunReport* dryRun() const {
        const auto* goal = std::get_if<DryRun>(&request_.goal);
        return goal != nullptr ? goal->report : nullptr;
    }

    [[nodiscard]] bool changesAccess() const;
    Task<> checkModel();
    Task<> inspect();
    /// Returns true if hooks added edits.
    Task<bool> runSetHooks(ycontrol::HookType type);
    Task<> validate();
    /// The order of callbacks, top to bottom.
    Task<> perform();
    Task<> report();
    /// Takes the cards back, and returns an error for each that could not go.
    Task<std::vector<base::Error>> undo();

    // In transaction_staging.cpp.
    void checkLocks() const;
    /// Throws if the write would no longer be allowed, or Again if it must be looked at anew.
    void checkStanding() const;

    /// From here on, it counts as earlier than any new lock.
    void open(telemetry::Regions regions);
    Task<> stage();
    Task<> applyIfAllowed();
    Task<> yieldToWritesBeforeLock();
    void applyEdit();
    void checkPartialLocks() const;

    // In transaction_cards.cpp.
    [[nodiscard]] bool listens(const Attendance::Card& card) const;
    /// Claims the data and the cards that the change concerns by now, and lets those in that are in
    /// sync. Cards come and go meanwhile, and hooks widen the change, so each step starts with
    /// this.
    Task<> gather();
    Task<ycontrol::Plan> planTrial(const Subsystem& subsystem);
    Task<> tryOnRequiredCards();
    ycontrol::StartTransaction header();
    /// Plans the change or its reverse, as edits or as calls of one kind of hook.
    Task<ycontrol::Plan> plan(const Subsystem& subsystem, std::optional<ycontrol::HookType> hook,
                              bool isBackward);
    Phases::Planner planner(std::optional<ycontrol::HookType> hook, bool isBackward = false);

    // In transaction_keeping.cpp.
    Task<> keepUnchanged();
    Task<> keepInCandidate();
    /// The change as the log takes it. No card applies one that the store has no room for.
    Task<Store::Commit> record();
    /// Those that have committed the change, or had nothing to commit.
    [[nodiscard]] std::vector<SubsystemPtr> present() const;
    /// Whoever has not committed the change must be due a replay, and must not be required.
    Task<> keepInRunning(Store::Commit commit);
    Task<> store(Store::Commit commit, std::function<void(std::int64_t)> onStored);
    [[nodiscard]] bool isPartOfConfirmedCommit() const;
    void addExtras(Store::Record& record, std::int64_t last) const;
    /// The commit point has passed, and nothing in these two may fail.
    void publish(std::int64_t id, std::size_t bytes, std::vector<SubsystemPtr> committed);
    void succeed();

    Writer& writer_;
    const Write& request_;
    const Journal::Extras& extras_;
    Datastore& datastore_;
    base::Clock::time_point started_ = base::Clock::now();
    Proposal proposal_;
    Attendance attendance_;
    Phases phases_;
    std::optional<OpenWrites::Entry> open_;
    PermissionsPtr permissions_;
    std::uint64_t accessGeneration_ = 0;  ///< These two are as of its staging.
    std::string pendingSerial_;
    model::Delta delta_;
    model::Delta backward_;
    ycontrol::Additions additions_;
    ycontrol::Additions doneByCard_;
    std::optional<ycontrol::Nesting> nesting_;
    std::vector<SubsystemPtr> admitted_;
    Absence absence_;
    std::vector<base::Error> leftOut_;  ///< What the client is told though the change is kept.
    std::vector<Touched> touched_;
    std::vector<std::string> warnings_;
    std::size_t openBytes_ = 0;
    bool isUnderWay_ = false;  ///< A card may have heard of it.
    bool hasCheckedAll_ = false;
    bool isStored_ = false;
};

}  // namespace backplane::server
