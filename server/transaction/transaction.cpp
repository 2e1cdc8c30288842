#include "server/transaction/transaction.hpp"

#include <algorithm>

#include "base/log.hpp"
#include "model/edit/settle.hpp"
#include "model/validation/validator.hpp"
#include "server/datastore/stored_states.hpp"
#include "server/transaction/attendance.hpp"
#include "server/transaction/dry_run.hpp"
#include "server/transaction/unowned.hpp"
#include "ycontrol/routing/added_edit.hpp"

namespace backplane::server {
namespace {

using base::Error;
using model::Delta;
using ycontrol::HookType;
using ycontrol::Plan;

constexpr std::size_t maxReportedErrors = 100;

}  // namespace

class Writer::Transaction {
public:
    /// The caller has the turn.
    Transaction(Writer& writer, const Write& request, const Items& items)
        : writer_(writer), request_(request), items_(items), datastore_(writer.datastore_) {}
    Transaction(const Transaction&) = delete;
    Transaction& operator=(const Transaction&) = delete;
    ~Transaction() { datastore_.abort(); }

    /// Returns a sub-agent whose replay must end before this write can be tried again.
    Task<SubsystemPtr> run() {
        stage();
        if (request_.target() == Target::Startup) {
            model::Validator(datastore_.skippedLeafrefs)
                .checkAll(*startupTree(writer_.store_, datastore_));
            co_return nullptr;
        }
        if (delta_.empty()) {
            keepUnchanged();
            co_return nullptr;
        }
        if (auto busy = takeRoll(inSync()).awaited) co_return busy;
        auto& phases = phases_.emplace(writer_.bus_, writer_.options_, datastore_.schema(),
                                       inSync(), header());
        std::vector<Error> errors;
        try {
            co_await perform(phases);
        } catch (...) {
            errors = currentErrors();
        }
        if (!errors.empty()) {
            log::info("transaction {}: failed: {}", phases.id(), errors[0].describe());
            auto reverse = planner(false, std::nullopt);
            auto undoErrors = co_await phases.undo(std::move(reverse));
            std::ranges::move(undoErrors, std::back_inserter(errors));
        }
        phases.finish();
        if (!errors.empty()) throw Errors(std::move(errors));
        co_return busy_;
    }

    std::vector<Error> leftOut;

private:
    [[nodiscard]] bool changesRunning() const { return request_.changesRunning(); }
    [[nodiscard]] bool onlyEditsCandidate() const { return request_.is<EditCandidate>(); }
    [[nodiscard]] bool skipsModelCheck() const { return request_.is<Revert, Prune>(); }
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

    void checkLocks() const {
        const auto& client = request_.client;
        if (client.isServer() || request_.keepsNothing()) return;
        writer_.locks_.requireWritable(request_.target(), client);
        if (!changesRunning()) return;
        writer_.locks_.requireWritable(Target::Running, client);
        const auto& pending = writer_.locks_.pendingCommit;
        if (!pending || request_.is<Commit>() ||
            (client.sessionId != 0 && client.sessionId == pending->owner.sessionId))
            return;
        throw Error(
            "in-use",
            fmt::format(
                "a confirmed commit of {} is pending; it must be confirmed or cancelled first",
                pending->owner.user));
    }

    void stage() {
        checkLocks();
        if (request_.precondition)
            request_.precondition(
                [this]() -> const model::Node& { return datastore_.running().root; });
        if (startupFollows()) writer_.locks_.requireWritable(Target::Startup, request_.client);
        const auto* own = std::get_if<ValidateConfig>(&request_.goal);
        permissions_ = writer_.access_.of(own != nullptr ? Client::server() : request_.client);
        datastore_.begin(request_.target());
        if (own != nullptr) {
            // Running goes first, so that no operation attribute can probe it.
            model::Editor(datastore_.changes()).apply({}, model::EditOperation::Replace);
            Edit::from(*own->config, model::EditOperation::Replace).apply(datastore_.changes(), {});
        } else if (const auto* edit = request_.edit()) {
            model::EditOptions options;
            if (!permissions_->isExempt()) {
                options.guard = [this](const model::Node& named, model::EditOperation operation) {
                    permissions_->guard(named, operation);
                };
                options.guardPassword = [this](const model::Node& named, bool isStored) {
                    permissions_->require(named, isStored ? Access::Update : Access::Create);
                };
            }
            if (edit->onError == Edit::OnError::Continue)
                options.report = [this](Error error) {
                    if (leftOut.size() < maxReportedErrors) leftOut.push_back(std::move(error));
                };
            edit->apply(datastore_.changes(), options);
        }
        delta_ = Delta::forward(datastore_.changes());
        permissions_->requireWrite(delta_, {});
        if (request_.target() == Target::Candidate && !onlyEditsCandidate()) {
            additions_ = datastore_.candidateAdditions;
            datastore_.widen();
            delta_ = Delta::forward(datastore_.changes());
            if (request_.is<Commit, DryRun>()) permissions_->requireWrite(delta_, additions_);
        }
        if (changesRunning() && !request_.client.isServer())
            writer_.locks_.requireWritable(delta_, request_.client);
    }

    void keepUnchanged() {
        if ((request_.keepsNothing() || request_.is<Commit>()) && datastore_.needsFullCheck)
            checkModel();
        if (request_.keepsNothing()) return;
        if (const auto stored = items(); !stored.empty()) writer_.store_.put(stored);
        datastore_.abort();
        if (request_.is<Commit>()) datastore_.discardCandidate();
    }

    const Absence& takeRoll(const std::vector<SubsystemPtr>& present) {
        datastore_.proposed();
        return absence_ = Absence(request_, delta_, writer_.bus_.all(), present);
    }

    Task<> tryOnRequiredCards() {
        for (const auto& subsystem : std::vector(absence_.onTrial)) {
            auto message = header();
            message.validate = message.loadConfig = true;
            Phases trial(writer_.bus_, writer_.options_, datastore_.schema(),
                         std::vector(1, subsystem), std::move(message));
            co_await tryShare(trial, subsystem, datastore_.proposed().root);
        }
    }

    [[nodiscard]] std::vector<SubsystemPtr> inSync() const {
        std::vector<SubsystemPtr> found;
        found.reserve(writer_.bus_.all().size());
        std::ranges::copy_if(writer_.bus_.all(), std::back_inserter(found),
                             [&](const SubsystemPtr& subsystem) {
                                 return subsystem->takesCommits() && !leavesCardsOut<Revert>();
                             });
        return found;
    }

    ycontrol::StartTransaction header() {
        ycontrol::StartTransaction header{
            {writer_.bus_.newTransactionId(), request_.client.user, request_.client.address},
            changesRunning() ? "running" : nameOf(request_.target()),
            !changesRunning()};
        header.isHookValidate = request_.keepsNothing();
        return header;
    }

    /// Plans the change or its reverse, as edits or as calls of one kind of hook.
    Phases::Planner planner(bool forward, std::optional<HookType> hook) {
        return
            [this, forward, hook](const std::vector<SubsystemPtr>& subsystems, const auto& take) {
                auto& changes = datastore_.changes();
                const auto backward = forward ? Delta() : Delta::backward(changes);
                const auto& delta = forward ? delta_ : backward;
                std::vector<std::pair<SubsystemPtr, Plan>> unfinished;
                std::vector<const ycontrol::Share*> shares;
                for (const auto& subsystem : subsystems) shares.push_back(&subsystem->share);
                const ycontrol::Nesting nesting(shares);
                for (const auto& subsystem : subsystems) {
                    const ycontrol::PlanOptions options{
                        writer_.options_.reverseDeletes, false, subsystem->isExtended,
                        additions_.empty() ? nullptr : &additions_, &nesting};
                    auto plan = hook ? Plan::ofHooks(delta, subsystem->share, *hook, options)
                                     : Plan::ofChange(delta, subsystem->share, options);
                    if (plan.empty()) continue;
                    if (forward && !hook && dryRun() != nullptr)
                        dryRun()->addPlan(subsystem->id, plan, datastore_.schema(), *permissions_);
                    // A plan that needs nothing of the earlier state is sent at once, and so takes
                    // no room.
                    if (std::ranges::all_of(plan.earlier,
                                            [](const auto& nodes) { return nodes.empty(); })) {
                        take(subsystem, std::move(plan));
                    } else {
                        unfinished.emplace_back(subsystem, std::move(plan));
                    }
                }
                if (!unfinished.empty()) changes.seek(forward ? 0 : changes.size());
                for (auto& [subsystem, plan] : unfinished) {
                    plan.addCurrentValues(subsystem->share);
                    take(subsystem, std::move(plan));
                }
            };
    }

    void checkModel() {
        const model::Validator validator(datastore_.skippedLeafrefs);
        datastore_.needsFullCheck ? validator.checkAll(datastore_.proposed())
                                  : validator.checkChange(datastore_.proposed(), delta_);
    }

    /// Returns true if hooks added edits.
    Task<bool> runSetHooks(Phases& phases, HookType type) {
        if (request_.edit() == nullptr || request_.keepsNothing() || request_.is<Revert>())
            co_return false;
        auto plans = planner(true, type);
        const auto answers = co_await phases.runHooks(std::move(plans));
        for (const auto& [id, answer] : answers) {
            for (const auto& added :
                 answer.message.as<ycontrol::TransactionResponse>()->addedEdits) {
                try {
                    additions_.push_back(ycontrol::applyAddedEdit(datastore_.changes(), added));
                } catch (Error& error) {
                    error.message =
                        fmt::format("a hook of {} added a bad edit: {}", id, error.message);
                    throw;
                }
            }
        }
        if (answers.empty()) co_return false;
        delta_ = Delta::forward(datastore_.changes());
        if (changesRunning() && !request_.client.isServer())
            writer_.locks_.requireWritable(delta_, request_.client);
        co_return true;
    }

    /// Cards come and go while others answer, and hooks widen the change, so the roll is taken
    /// anew.
    Task<> validate(Phases& phases) {
        busy_ = takeRoll(phases.audience()).awaited;
        if (busy_) co_return;
        if (!onlyEditsCandidate() && !skipsModelCheck()) checkModel();
        if (onlyEditsCandidate() &&
            (leavesCardsOut<EditCandidate>() || !writer_.options_.validateCandidate))
            co_return;
        auto plans = planner(true, std::nullopt);
        try {
            co_await phases.validate(std::move(plans));
        } catch (const Errors&) {
            if (dryRun() == nullptr) throw;
        }
    }

    /// The order of callbacks, top to bottom.
    Task<> perform(Phases& phases) {
        co_await phases.announce(request_.is<Revert>());
        std::ignore = co_await runSetHooks(phases, HookType::Set);
        co_await validate(phases);
        bool hasGrown = false;
        if (!busy_) hasGrown = co_await runSetHooks(phases, HookType::PostSet);
        if (hasGrown) co_await validate(phases);
        if (busy_) {
            std::ignore = co_await phases.undo(nullptr);
            co_return;
        }
        co_await tryOnRequiredCards();
        if (dryRun() != nullptr) report(phases);
        if (onlyEditsCandidate()) keepInCandidate();
        if (!changesRunning()) co_return;
        auto commit = record();
        co_await phases.complete("validate");
        co_await phases.advance(Phases::Progress::Applied);
        co_await phases.complete("apply");
        co_await phases.advance(Phases::Progress::Committed);
        auto hooks = planner(true, HookType::Transaction);
        std::ignore = co_await phases.runHooks(std::move(hooks));
        co_await phases.complete("commit");
        keepInRunning(phases, std::move(commit));
    }

    void report(const Phases& phases) {
        dryRun()->addVerdicts(phases, *permissions_);
        datastore_.proposed();
        for (const auto& subsystem : absence_.cards) {
            dryRun()->addPlan(subsystem->id, Plan::ofChange(delta_, subsystem->share, {}),
                              datastore_.schema(), *permissions_);
        }
        dryRun()->warnings =
            unownedEntries(delta_, writer_.bus_.all(),
                           [this](const model::Path& path) { return permissions_->canRead(path); });
    }

    void keepInCandidate() {
        datastore_.proposed();
        const auto touched = summarize(delta_);
        datastore_.keepInCandidate();
        std::ranges::move(additions_, std::back_inserter(datastore_.candidateAdditions));
        writer_.audit_.record(request_.client, "edit", "candidate", touched);
    }

    /// The change as the log takes it. No card applies one that the store has no room for.
    Store::Commit record() {
        Store::Commit commit;
        commit.undo = Delta::backward(datastore_.changes()).toEdit();
        datastore_.proposed();
        commit.redo = delta_.toEdit();
        // Going back to what was stored before needs no room, and must not fail.
        writer_.store_.requireRoom(
            commit, request_.is<Revert>() ? SIZE_MAX : writer_.options_.maxConfigSize,
            [&] { return configText(datastore_.running()).size(); },
            [&] { return configText(datastore_.proposed()).size(); });
        return commit;
    }

    /// The commit point. Nothing after the write to the store may fail.
    void keepInRunning(const Phases& phases, Store::Commit commit) {
        // Whoever has not committed the change must be due a replay, and must not be required.
        auto present = phases.audience();
        for (const auto& member : phases.members()) {
            if (member.isWithUs()) continue;
            present.insert(
                std::ranges::upper_bound(present, member.subsystem->id, {}, &Subsystem::id),
                member.subsystem);
        }
        std::erase_if(present, [&](const auto& card) {
            return !card->isConnected() && writer_.bus_.find(card->id) != card;
        });
        const auto absent = takeRoll(present).cards;
        commit.info = describeCommit(request_, phases, absent, base::Clock::now() - started_);
        datastore_.proposed();
        const auto touched = summarize(delta_);
        const bool changesAccess = std::ranges::any_of(delta_.children, [](const Delta& top) {
            return top.schema().module->name == "ietf-netconf-acm";
        });
        const auto warnings =
            unownedEntries(delta_, writer_.bus_.all(), [](const model::Path&) { return true; });
        auto stored = items();
        if (startupFollows()) stored[startupItem] = configText(datastore_.proposed());
        writer_.store_.append(commit, stored);
        delta_ = {};
        datastore_.keepInRunning();
        datastore_.needsFullCheck = skipsModelCheck();
        log::info("transaction {}: stored as commit {} of {}", phases.id(), commit.id,
                  request_.client.user);
        for (const auto& warning : warnings) log::warning("commit {}: {}", commit.id, warning);
        writer_.runtime_.metrics.commits.add(base::Clock::now() - started_);
        if (changesAccess) writer_.access_.forget();
        writer_.locks_.prune(datastore_.running());
        for (const auto& subsystem : absent) writer_.bus_.change(subsystem, Cause::MissedCommit);
        writer_.journal_.announceCommit(request_.client, commit.id, touched);
        if (!startupFollows()) return;
        datastore_.touch(Target::Startup);
        writer_.journal_.announceStartup(request_.client);
    }

    Writer& writer_;
    const Write& request_;
    const Items& items_;
    Datastore& datastore_;
    base::Clock::time_point started_ = base::Clock::now();
    PermissionsPtr permissions_;
    Delta delta_;
    std::vector<ycontrol::Addition> additions_;
    Absence absence_;
    SubsystemPtr busy_;
    std::optional<Phases> phases_;
};

Task<> Writer::attempt(const Write& request, const Items& items) {
    for (;;) {
        SubsystemPtr busy;
        {
            const auto turn = co_await locks_.takeTurn();
            if (runtime_.isStopping)
                throw Error("operation-failed", "the server is stopping; nothing was changed");
            if (*request.client.hasLeft) throw Error("operation-failed", "the session has ended");
            Transaction transaction(*this, request, items);
            busy = co_await transaction.run();
            if (!busy) request.onSuccess();
            if (!busy && !transaction.leftOut.empty()) throw Errors(std::move(transaction.leftOut));
        }
        if (!busy) co_return;
        while (isWorthWaitingFor(*busy)) co_await busy->changed.wait();
    }
}

Task<> Writer::write(Write request, Items items) {
    // With continue-on-error, errors follow a commit.
    bool hasCommitted = false;
    request.onSuccess = [&hasCommitted, next = std::move(request.onSuccess)] {
        hasCommitted = true;
        if (next) next();
    };
    try {
        co_await attempt(request, items);
    } catch (...) {
        auto errors = currentErrors();
        const auto permissions = access_.of(request.client);
        for (auto& error : errors) permissions->redact(error);
        if (request.changesRunning() && !hasCommitted) ++runtime_.metrics.failedCommits;
        if (errors[0].tag == "access-denied") {
            ++access_.deniedWrites;
            audit_.record(request.client, "denied", errors[0].path);
        }
        throw Errors(std::move(errors));
    }
}

}  // namespace backplane::server
