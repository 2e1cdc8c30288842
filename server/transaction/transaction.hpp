#pragma once

#include "server/transaction/attendance.hpp"
#include "server/transaction/dry_run.hpp"
#include "server/transaction/proposal.hpp"
#include "server/transaction/writer.hpp"

namespace backplane::server {

/// One try at a write.
class Writer::Transaction {
public:
    Transaction(Writer& writer, const Write& request, const Items& items, Turns::Ticket& ticket,
                Snapshot base)
        : writer_(writer),
          request_(request),
          items_(items),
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
    [[nodiscard]] bool skipsModelCheck() const { return request_.is<Revert, Prune>(); }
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
    [[nodiscard]] Store::Items items() const { return items_ ? items_() : Store::Items(); }

    [[nodiscard]] bool changesAccess() const;
    Task<> checkModel();
    /// Returns true if hooks added edits.
    Task<bool> runSetHooks(ycontrol::HookType type);
    Task<> validate();
    /// The order of callbacks, top to bottom.
    Task<> perform();
    Task<> report();

    // In transaction_staging.cpp.
    void checkLocks() const;
    Task<> stage();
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
    /// The commit point has passed, and nothing here may fail.
    void publish(std::int64_t id, std::vector<SubsystemPtr> committed);

    Writer& writer_;
    const Write& request_;
    const Items& items_;
    Datastore& datastore_;
    base::Clock::time_point started_ = base::Clock::now();
    Proposal proposal_;
    Attendance attendance_;
    Phases phases_;
    PermissionsPtr permissions_;
    model::Delta delta_;
    model::Delta backward_;
    std::vector<ycontrol::Addition> additions_;
    std::optional<ycontrol::Nesting> nesting_;
    std::vector<SubsystemPtr> admitted_;
    Absence absence_;
    std::vector<base::Error> leftOut_;  ///< What the client is told though the change is kept.
    std::vector<Touched> touched_;
    std::vector<std::string> warnings_;
    std::size_t openBytes_ = 0;
    bool isUnderWay_ = false;  ///< A card may have heard of it.
    bool isStored_ = false;
};

}  // namespace backplane::server
