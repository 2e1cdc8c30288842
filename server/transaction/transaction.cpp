#include "server/transaction/transaction.hpp"

#include <algorithm>

#include "base/log.hpp"
#include "model/edit/settle.hpp"
#include "model/validation/validator.hpp"
#include "server/cards/replay.hpp"
#include "server/history/history.hpp"
#include "server/transaction/phases.hpp"
#include "server/transaction/unowned.hpp"
#include "ycontrol/routing/added_edit.hpp"

namespace backplane::server {
namespace {

using model::Delta;
using model::Error;
using ycontrol::HookType;
using ycontrol::Plan;
using Goal = Write::Goal;

constexpr std::size_t maxReportedErrors = 100;
constexpr std::size_t maxPreviewEdits = 1000;

bool changesRunning(const Write& request) {
    return request.goal == Goal::Commit ||
           (request.goal == Goal::Edit && request.target == Target::Running);
}

class Transaction {
public:
    /// The caller holds `core.writing`.
    Transaction(Core& core, const Write& request)
        : core_(core), request_(request), datastore_(core.datastore) {}
    Transaction(const Transaction&) = delete;
    Transaction& operator=(const Transaction&) = delete;
    ~Transaction() { datastore_.abort(); }

    /// Returns a sub-agent whose replay must end before this write can be tried again.
    Task<SubsystemPtr> run() {
        stage();
        if (delta_.empty()) {
            keepUnchanged();
            co_return nullptr;
        }
        if (auto busy = checkAbsent()) co_return busy;
        auto& phases = phases_.emplace(core_, inSync(), header());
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
    [[nodiscard]] bool changesRunning() const { return server::changesRunning(request_); }
    [[nodiscard]] bool onlyEditsCandidate() const {
        return request_.goal == Goal::Edit && request_.target == Target::Candidate;
    }

    [[nodiscard]] Store::Items items() const {
        return request_.items ? request_.items() : Store::Items();
    }

    void checkLocks() const {
        const auto& client = request_.client;
        if (client.isServer() || request_.goal == Goal::Check) return;
        core_.locks.requireWritable(request_.target, client);
        if (!changesRunning()) return;
        core_.locks.requireWritable(Target::Running, client);
        const auto& pending = core_.pendingCommit;
        if (!pending || request_.answersPendingCommit ||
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
        if (request_.precondition) request_.precondition();
        permissions_ = core_.access.of(request_.checksOwnData ? Client::server() : request_.client);
        datastore_.begin(request_.target);
        if (request_.edit) {
            model::EditOptions options;
            if (!permissions_->isExempt()) {
                options.guard = [this](const model::Node& named, model::EditOperation operation) {
                    permissions_->guard(named, operation);
                };
                options.guardPassword = [this](const model::Node& named, bool isStored) {
                    permissions_->require(named, isStored ? Access::Update : Access::Create);
                };
            }
            if (request_.continueOnError)
                options.report = [this](Error error) {
                    if (leftOut.size() < maxReportedErrors) leftOut.push_back(std::move(error));
                };
            request_.edit(datastore_.changes(), options);
        }
        delta_ = Delta::forward(datastore_.changes());
        permissions_->requireWrite(delta_, {});
        if (request_.target == Target::Candidate && !onlyEditsCandidate()) {
            additions_ = datastore_.candidateAdditions;
            datastore_.widen();
            delta_ = Delta::forward(datastore_.changes());
            if (request_.goal == Goal::Commit || request_.dryRun != nullptr)
                permissions_->requireWrite(delta_, additions_);
        }
        if (changesRunning() && !request_.client.isServer())
            core_.locks.requireWritable(delta_, request_.client);
    }

    void keepUnchanged() {
        if (request_.goal != Goal::Edit && datastore_.needsFullCheck) checkModel();
        if (request_.goal == Goal::Check) return;
        if (const auto stored = items(); !stored.empty()) core_.store.put(stored);
        datastore_.abort();
        if (request_.goal == Goal::Commit) datastore_.discardCandidate();
    }

    [[nodiscard]] bool concerns(const Subsystem& subsystem) const {
        return !Plan::ofChange(delta_, subsystem.share, {}).empty();
    }

    /// Guarantee 4. Sub-agents that are in sync and not in the audience count as absent too.
    SubsystemPtr checkAbsent() {
        datastore_.proposed();
        absent_.clear();
        if (onlyEditsCandidate()) return nullptr;
        for (const auto& subsystem : core_.bus.all()) {
            const auto state = subsystem->state;
            if ((state == SubsystemState::InSync && !request_.withoutSubsystems) ||
                !concerns(*subsystem))
                continue;
            if (state == SubsystemState::Replaying) return subsystem;
            // A card that waits for its configuration must be able to get it.
            if (subsystem->isRequired && !subsystem->isForeign && !request_.withoutSubsystems) {
                throw Error("operation-failed",
                            fmt::format("{} is required and is {}; nothing was changed",
                                        subsystem->id, nameOf(state)));
            }
            absent_.push_back(subsystem);
        }
        return nullptr;
    }

    [[nodiscard]] std::vector<SubsystemPtr> inSync() const {
        std::vector<SubsystemPtr> found;
        found.reserve(core_.bus.all().size());
        std::ranges::copy_if(
            core_.bus.all(), std::back_inserter(found), [&](const SubsystemPtr& subsystem) {
                return subsystem->state == SubsystemState::InSync && !request_.withoutSubsystems;
            });
        return found;
    }

    ycontrol::StartTransaction header() {
        ycontrol::StartTransaction header{
            {core_.newTransactionId(), request_.client.user, request_.client.address},
            changesRunning() ? "running" : nameOf(request_.target),
            !changesRunning()};
        header.isHookValidate = request_.goal == Goal::Check;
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
                for (const auto& subsystem : subsystems) {
                    const ycontrol::PlanOptions options{core_.options.reverseDeletes, false,
                                                        subsystem->isExtended,
                                                        additions_.empty() ? nullptr : &additions_};
                    auto plan = hook ? Plan::ofHooks(delta, subsystem->share, *hook, options)
                                     : Plan::ofChange(delta, subsystem->share, options);
                    if (plan.empty()) continue;
                    if (forward && !hook) preview(*subsystem, plan);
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
        const model::Validator validator(core_.skippedLeafrefs);
        datastore_.needsFullCheck ? validator.checkAll(datastore_.proposed())
                                  : validator.checkChange(datastore_.proposed(), delta_);
    }

    /// Returns true if hooks added edits.
    Task<bool> runSetHooks(Phases& phases, HookType type) {
        if (!request_.edit || request_.goal == Goal::Check || request_.isRollback) co_return false;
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
            core_.locks.requireWritable(delta_, request_.client);
        busy_ = checkAbsent();
        co_return true;
    }

    Task<> validate(Phases& phases) {
        if (!onlyEditsCandidate() && !request_.skipModelCheck) checkModel();
        if (onlyEditsCandidate() &&
            (request_.skipValidateCallbacks || !core_.options.validateCandidate))
            co_return;
        auto plans = planner(true, std::nullopt);
        try {
            co_await phases.validate(std::move(plans));
        } catch (const Errors&) {
            if (request_.dryRun == nullptr) throw;
        }
    }

    /// The order of callbacks, top to bottom.
    Task<> perform(Phases& phases) {
        co_await phases.announce(request_.isRollback);
        std::ignore = co_await runSetHooks(phases, HookType::Set);
        if (!busy_) co_await validate(phases);
        bool hasGrown = false;
        if (!busy_) hasGrown = co_await runSetHooks(phases, HookType::PostSet);
        if (busy_) {
            std::ignore = co_await phases.undo(nullptr);
            co_return;
        }
        if (hasGrown) co_await validate(phases);
        if (request_.dryRun != nullptr) addVerdicts(phases);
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

    void preview(const Subsystem& subsystem, const Plan& plan) {
        if (request_.dryRun == nullptr) return;
        auto& entry = request_.dryRun->previews.emplace_back(Preview{subsystem.id, {}, "absent"});
        for (const auto& edit :
             std::span(plan.edits).first(std::min(plan.edits.size(), maxPreviewEdits))) {
            const auto keys = model::Document::fromXmlFragment(edit.keys.xml);
            auto path = ycontrol::pathFromKeys(
                ycontrol::resolveCallbackPath(core_.schema(), edit.path), {"", &keys.root()});
            if (path.target()->isPassword()) path.steps.back() = {path.target()};
            if (permissions_->canRead(path)) entry.edits.emplace_back(edit.operation, path.text());
        }
    }

    void addVerdicts(const Phases& phases) {
        for (const auto& member : phases.members()) {
            auto& entry = *std::ranges::find(request_.dryRun->previews, member.subsystem->id,
                                             &Preview::subsystem);
            entry.verdict = member.refusal ? "refused" : "accepted";
            entry.refusal = member.refusal;
            if (entry.refusal) permissions_->redact(*entry.refusal);
        }
        datastore_.proposed();
        for (const auto& subsystem : absent_)
            preview(*subsystem, Plan::ofChange(delta_, subsystem->share, {}));
        request_.dryRun->warnings =
            unownedEntries(delta_, core_.bus.all(),
                           [this](const model::Path& path) { return permissions_->canRead(path); });
    }

    void keepInCandidate() {
        datastore_.proposed();
        const auto touched = summarize(delta_);
        datastore_.keepInCandidate();
        std::ranges::move(additions_, std::back_inserter(datastore_.candidateAdditions));
        core_.audit.record(request_.client, "edit", "candidate", touched);
    }

    /// The change as the log takes it. No card applies one that the store has no room for.
    Store::Commit record() {
        Store::Commit commit;
        commit.undo = Delta::backward(datastore_.changes()).toEdit();
        datastore_.proposed();
        commit.redo = delta_.toEdit();
        // Going back to what was stored before needs no room, and must not fail.
        core_.store.requireRoom(
            commit, request_.isRollback ? SIZE_MAX : core_.options.maxConfigSize,
            [&] { return configText(datastore_.running()).size(); },
            [&] { return configText(datastore_.proposed()).size(); });
        return commit;
    }

    /// The commit point. Nothing after the write to the store may fail.
    void keepInRunning(const Phases& phases, Store::Commit commit) {
        commit.info = describeCommit(request_, phases, absent_, ycontrol::Clock::now() - started_);
        datastore_.proposed();
        const auto touched = summarize(delta_);
        const bool changesAccess = std::ranges::any_of(delta_.children, [](const Delta& top) {
            return top.schema().module->name == "ietf-netconf-acm";
        });
        const auto warnings =
            unownedEntries(delta_, core_.bus.all(), [](const model::Path&) { return true; });
        core_.store.append(commit, items());
        delta_ = {};
        datastore_.keepInRunning();
        datastore_.needsFullCheck = request_.skipModelCheck;
        log::info("transaction {}: stored as commit {} of {}", phases.id(), commit.id,
                  request_.client.user);
        for (const auto& warning : warnings) log::warning("commit {}: {}", commit.id, warning);
        core_.metrics.commits.add(ycontrol::Clock::now() - started_);
        if (changesAccess) core_.access.forget();
        core_.locks.prune(datastore_.running());
        for (const auto& subsystem : absent_) replayAfterChange(core_, subsystem);
        announceCommit(core_, request_.client, commit.id, touched);
    }

    Core& core_;
    const Write& request_;
    Datastore& datastore_;
    ycontrol::Clock::time_point started_ = ycontrol::Clock::now();
    PermissionsPtr permissions_;
    Delta delta_;
    std::vector<ycontrol::Addition> additions_;
    std::vector<SubsystemPtr> absent_;
    SubsystemPtr busy_;
    std::optional<Phases> phases_;
};

Task<> attempt(Core& core, const Write& request) {
    for (;;) {
        SubsystemPtr busy;
        {
            const auto turn = co_await core.writing.lock();
            if (core.isStopping)
                throw Error("operation-failed", "the server is stopping; nothing was changed");
            if (*request.client.hasLeft) throw Error("operation-failed", "the session has ended");
            Transaction transaction(core, request);
            busy = co_await transaction.run();
            if (!busy) request.onSuccess();
            if (!busy && !transaction.leftOut.empty()) throw Errors(std::move(transaction.leftOut));
        }
        if (!busy) co_return;
        while (busy->state == SubsystemState::Replaying) co_await busy->changed.wait();
    }
}

}  // namespace

Task<> write(Core& core, Write request) {
    // With continue-on-error, errors follow a commit.
    bool hasCommitted = false;
    request.onSuccess = [&hasCommitted, next = std::move(request.onSuccess)] {
        hasCommitted = true;
        if (next) next();
    };
    try {
        co_await attempt(core, request);
    } catch (...) {
        auto errors = currentErrors();
        const auto permissions = core.access.of(request.client);
        for (auto& error : errors) permissions->redact(error);
        if (changesRunning(request) && !hasCommitted) ++core.metrics.failedCommits;
        if (errors[0].tag == "access-denied") {
            ++core.access.deniedWrites;
            core.audit.record(request.client, "denied", errors[0].path);
        }
        throw Errors(std::move(errors));
    }
}

std::function<void(model::ChangeSet&, const model::EditOptions&)> editFrom(
    const model::Element& config, model::EditOperation operation) {
    return [&config, operation](model::ChangeSet& changes, const model::EditOptions& options) {
        model::Editor(changes, options).apply(config, operation);
        model::settle(changes, 0, options.report);
    };
}

std::function<void(model::ChangeSet&, const model::EditOptions&)> editBackTo(Core& core,
                                                                             std::int64_t id) {
    return [&core, id](model::ChangeSet& changes, const model::EditOptions&) {
        for (auto later = core.store.lastCommit(); later > id; --later)
            applyStored(changes, core.store.commit(later).undo);
    };
}

}  // namespace backplane::server
