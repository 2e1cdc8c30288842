#include "server/transaction/transaction.hpp"

#include <algorithm>

#include "base/log.hpp"
#include "model/edit/settle.hpp"
#include "model/validation/validator.hpp"
#include "server/datastore/stored_states.hpp"
#include "server/transaction/attendance.hpp"
#include "server/transaction/dry_run.hpp"
#include "server/transaction/proposal.hpp"
#include "server/transaction/unowned.hpp"
#include "ycontrol/routing/added_edit.hpp"

namespace backplane::server {
namespace {

using base::Error;
using model::Delta;
using ycontrol::HookType;
using ycontrol::Plan;

constexpr std::size_t maxReportedErrors = 100;
/// A write that has had to start anew this often runs alone.
constexpr unsigned triesBesideOthers = 4;

bool changesAccess(const Delta& delta) {
    return std::ranges::any_of(delta.children, [](const Delta& top) {
        return top.schema().module->name == "ietf-netconf-acm";
    });
}

/// What a write needs before it can be looked at.
model::Footprint firstClaim(const Write& request) {
    const auto* commit = std::get_if<Commit>(&request.goal);
    const auto* edit = std::get_if<EditRunning>(&request.goal);
    if (request.isAlone || request.is<Revert, Prune>() ||
        (commit != nullptr && commit->confirmed) ||
        (edit != nullptr && edit->startup == EditRunning::Startup::Follows))
        return Turns::everything();
    return request.target() == Target::Candidate ? Turns::candidate() : model::Footprint();
}

}  // namespace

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
          phases_(writer.bus_, writer.options_, datastore_.schema(), header()) {}
    Transaction(const Transaction&) = delete;
    Transaction& operator=(const Transaction&) = delete;
    ~Transaction() { writer_.openBytes_ -= openBytes_; }

    /// Throws Errors, or Again.
    Task<> run() {
        std::optional<Again> again;
        std::vector<Error> errors;
        try {
            co_await stage();
            auto rest = delta_.empty() ? keepUnchanged() : perform();
            co_await rest;
        } catch (const Again& thrown) {
            again = thrown;
        } catch (...) {
            errors = currentErrors();
        }
        if (!errors.empty() && isUnderWay_)
            log::info("transaction {}: failed: {}", phases_.id(), errors[0].describe());
        if (isUnderWay_ && (again || !errors.empty())) {
            auto reverse = planner(std::nullopt, true);
            auto undoErrors = co_await phases_.undo(std::move(reverse));
            if (!again) std::ranges::move(undoErrors, std::back_inserter(errors));
        }
        phases_.finish();
        delta_ = {};
        co_await proposal_.drop();
        if (again) throw Again(*again);
        if (errors.empty() && !isStored_) request_.onSuccess();
        if (errors.empty()) errors = std::move(leftOut_);
        if (!errors.empty()) throw Errors(std::move(errors));
    }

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

    Task<> stage() {
        checkLocks();
        if (request_.precondition)
            proposal_.look(false,
                           [this](const model::Tree& tree) { request_.precondition(tree.root); });
        if (startupFollows()) writer_.locks_.requireWritable(Target::Startup, request_.client);
        permissions_ =
            writer_.access_.of(request_.is<ValidateConfig>() ? Client::server() : request_.client);
        if (request_.target() == Target::Candidate && !onlyEditsCandidate())
            additions_ = datastore_.candidateAdditions;
        co_await proposal_.decide([this] {
            applyEdit();
            delta_ = Delta::forward(proposal_.changes());
            permissions_->requireWrite(delta_, {});
            if (request_.target() == Target::Candidate && !onlyEditsCandidate()) {
                proposal_.widen();
                delta_ = Delta::forward(proposal_.changes());
                if (request_.is<Commit, DryRun>()) permissions_->requireWrite(delta_, additions_);
            }
            checkPartialLocks();
        });
    }

    void applyEdit() {
        auto& changes = proposal_.changes();
        if (const auto* own = std::get_if<ValidateConfig>(&request_.goal)) {
            // Running goes first, so that no operation attribute can probe it.
            model::Editor(changes).apply({}, model::EditOperation::Replace);
            return Edit::from(*own->config, model::EditOperation::Replace).apply(changes, {});
        }
        const auto* edit = request_.edit();
        if (edit == nullptr) return;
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
                if (leftOut_.size() < maxReportedErrors) leftOut_.push_back(std::move(error));
            };
        edit->apply(changes, options);
    }

    void checkPartialLocks() const {
        if (changesRunning() && !request_.client.isServer())
            writer_.locks_.requireWritable(delta_, request_.client);
    }

    Task<> keepUnchanged() {
        if (request_.target() == Target::Startup) {
            const model::Validator validator(datastore_.skippedLeafrefs);
            co_await proposal_.describe(
                [&] { validator.checkAll(*startupTree(writer_.store_, proposal_.tree())); });
        } else if ((request_.keepsNothing() || request_.is<Commit>()) &&
                   datastore_.needsFullCheck) {
            co_await checkModel();
        }
        if (request_.keepsNothing()) co_return;
        if (const auto stored = items(); !stored.empty()) writer_.store_.put(stored);
        if (request_.is<Commit>()) datastore_.discardCandidate();
    }

    [[nodiscard]] bool listens(const Attendance::Card& card) const {
        const auto& system = card.share->system;
        return system.transactionStart || system.transactionComplete ||
               (changesRunning() && (system.validateComplete || system.applyComplete ||
                                     system.commitComplete || system.rollbackComplete));
    }

    /// Claims the data and the cards that the change concerns by now, and lets those in that are in
    /// sync. Cards come and go meanwhile, and hooks widen the change, so each step starts with
    /// this.
    Task<> gather() {
        const auto takesPart = [this](const Attendance::Card& card) {
            return card.hasHooks || (card.hasEdits && validatesOnCards()) ||
                   (listens(card) && card.subsystem->takesCommits() && !attendance_.hasBegun());
        };
        if (changesRunning() && changesAccess(delta_)) proposal_.wantEverything();
        std::vector<SubsystemPtr> claimed;
        for (bool isNews = attendance_.follow(writer_.bus_.all());;) {
            if (isNews) co_await proposal_.decide([this] { attendance_.survey(delta_); });
            claimed.clear();
            for (const auto& card : attendance_.cards()) {
                if (takesPart(card)) proposal_.want(claimed.emplace_back(card.subsystem));
            }
            co_await proposal_.claim(isUnderWay_);
            isNews = attendance_.follow(writer_.bus_.all());
            if (!isNews) break;
        }
        if (!isUnderWay_) writer_.requireWanted(request_);
        auto present = phases_.audience();
        std::vector<SubsystemPtr> newcomers;
        for (const auto& subsystem : claimed) {
            // One that has missed the start must not hear the rest.
            const auto& card = *attendance_.find(*subsystem);
            const bool isLate =
                (attendance_.hasBegun() && listens(card)) || (card.isLate && card.hasHooks);
            if (subsystem->takesCommits() && !isLate && !leavesCardsOut<Revert>() &&
                std::ranges::count(admitted_, subsystem) == 0)
                present.push_back(newcomers.emplace_back(subsystem));
        }
        absence_ = attendance_.takeRoll(present);
        if (absence_.awaited) throw Again{absence_.awaited};
        for (const auto& subsystem : newcomers) phases_.admit(admitted_.emplace_back(subsystem));
    }

    Task<Plan> planTrial(const Subsystem& subsystem) {
        const auto share = subsystem.share;
        const auto options = subsystem.planOptions();
        Plan plan;
        co_await proposal_.describe(
            [&] { plan = Plan::ofLoad(proposal_.tree().root, *share, options); });
        co_return plan;
    }

    Task<> tryOnRequiredCards() {
        for (const auto& subsystem : absence_.onTrial) {
            if (!subsystem->isLive()) throw Again();
            auto message = header();
            message.validate = message.loadConfig = true;
            Phases trial(writer_.bus_, writer_.options_, datastore_.schema(), std::move(message));
            Phases::Planner load = [this](const Subsystem& card) { return planTrial(card); };
            co_await tryShare(trial, subsystem, std::move(load));
        }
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
    Task<Plan> plan(const Subsystem& subsystem, std::optional<HookType> hook, bool isBackward) {
        Plan made;
        const auto* card = attendance_.find(subsystem);
        if (card == nullptr || !(hook ? card->hasHooks : card->hasEdits)) co_return made;
        const bool isShown = !hook && !isBackward && dryRun() != nullptr;
        auto options = subsystem.planOptions();
        options.reverseDeletes = writer_.options_.reverseDeletes;
        options.additions = additions_.empty() ? nullptr : &additions_;
        options.nesting = nesting_ ? &*nesting_ : nullptr;
        options.changes = &proposal_.changes();
        options.isBackward = isBackward;
        if (isShown) options.places = std::max(options.places, DryRunReport::maxEdits);
        co_await proposal_.describe([&] {
            if (isBackward && backward_.empty()) backward_ = Delta::backward(proposal_.changes());
            if (isBackward) proposal_.changes().seek(0);
            const auto& delta = isBackward ? backward_ : delta_;
            made = hook ? Plan::ofHooks(delta, *card->share, *hook, options)
                        : Plan::ofChange(delta, *card->share, options);
            if (isShown && !made.empty())
                dryRun()->addPlan(subsystem.id, made, *proposal_.tree().schema, *permissions_);
        });
        co_return made;
    }

    Phases::Planner planner(std::optional<HookType> hook, bool isBackward = false) {
        return [=, this](const Subsystem& subsystem) { return plan(subsystem, hook, isBackward); };
    }

    Task<> checkModel() {
        const model::Validator validator(datastore_.skippedLeafrefs);
        const bool isFull = datastore_.needsFullCheck;
        co_await proposal_.decide([&] {
            isFull ? validator.checkAll(proposal_.tree())
                   : validator.checkChange(proposal_.tree(), delta_);
        });
    }

    /// Returns true if hooks added edits.
    Task<bool> runSetHooks(HookType type) {
        if (request_.edit() == nullptr || request_.keepsNothing() || request_.is<Revert>())
            co_return false;
        auto plans = planner(type);
        const auto answers = co_await phases_.runHooks(type, std::move(plans));
        if (answers.empty()) co_return false;
        co_await proposal_.decide([&] {
            for (const auto& [id, answer] : answers) {
                for (const auto& added :
                     answer.message.as<ycontrol::TransactionResponse>()->addedEdits) {
                    try {
                        additions_.push_back(ycontrol::applyAddedEdit(proposal_.changes(), added));
                    } catch (Error& error) {
                        error.message =
                            fmt::format("a hook of {} added a bad edit: {}", id, error.message);
                        throw;
                    }
                }
            }
            delta_ = Delta::forward(proposal_.changes());
            checkPartialLocks();
        });
        attendance_.forget();
        co_return true;
    }

    Task<> validate() {
        if (!onlyEditsCandidate() && !skipsModelCheck()) co_await checkModel();
        co_await gather();
        if (!validatesOnCards()) co_return;
        std::vector<const ycontrol::Share*> shares;
        for (const auto& card : attendance_.cards()) {
            if (card.hasEdits) shares.push_back(card.share.get());
        }
        nesting_.emplace(shares);
        isUnderWay_ = true;
        auto plans = planner(std::nullopt);
        try {
            co_await phases_.validate(std::move(plans));
        } catch (const Errors&) {
            if (dryRun() == nullptr) throw;
        }
    }

    /// The order of callbacks, top to bottom.
    Task<> perform() {
        attendance_.follow(writer_.bus_.all());
        co_await proposal_.decide([this] { attendance_.survey(delta_); });
        // Until a card has heard of it, the write can wait for its turn where it stands.
        if (std::ranges::any_of(attendance_.cards(), [this](const Attendance::Card& card) {
                return card.hasHooks || listens(card) || card.subsystem->isRequired;
            })) {
            co_await gather();
            isUnderWay_ = !admitted_.empty();
        }
        attendance_.begin();
        co_await phases_.announce(request_.is<Revert>());
        std::ignore = co_await runSetHooks(HookType::Set);
        co_await validate();
        const bool hasGrown = co_await runSetHooks(HookType::PostSet);
        if (hasGrown) co_await validate();
        co_await tryOnRequiredCards();
        if (dryRun() != nullptr) co_await report();
        if (onlyEditsCandidate()) co_await keepInCandidate();
        if (!changesRunning()) co_return;
        auto commit = co_await record();
        co_await phases_.complete("validate");
        // Callbacks may have read more, here and below.
        co_await proposal_.claim(true);
        co_await phases_.advance(Phases::Progress::Applied);
        co_await phases_.complete("apply");
        co_await phases_.advance(Phases::Progress::Committed);
        auto hooks = planner(HookType::Transaction);
        std::ignore = co_await phases_.runHooks(HookType::Transaction, std::move(hooks));
        co_await phases_.complete("commit");
        co_await keepInRunning(std::move(commit));
    }

    Task<> report() {
        dryRun()->addVerdicts(phases_, *permissions_);
        for (const auto& subsystem : absence_.cards)
            std::ignore = co_await plan(*subsystem, std::nullopt, false);
        co_await proposal_.describe([this] {
            dryRun()->warnings = unownedEntries(
                delta_, attendance_.cards(),
                [this](const model::Path& path) { return permissions_->canRead(path); });
        });
    }

    Task<> keepInCandidate() {
        co_await proposal_.describe([this] { touched_ = summarize(delta_); });
        proposal_.keepInCandidate();
        std::ranges::move(additions_, std::back_inserter(datastore_.candidateAdditions));
        writer_.audit_.record(request_.client, "edit", "candidate", touched_);
    }

    /// The change as the log takes it. No card applies one that the store has no room for.
    Task<Store::Commit> record() {
        Store::Commit commit;
        auto& changes = proposal_.changes();
        co_await proposal_.describe([&] {
            commit.undo = Delta::backward(changes).toEdit();
            changes.seek(changes.size());
            commit.redo = delta_.toEdit();
            touched_ = summarize(delta_);
            warnings_ = unownedEntries(delta_, attendance_.cards(),
                                       [](const model::Path&) { return true; });
        });
        // Going back to what was stored before needs no room, and must not fail.
        const auto capacity = request_.is<Revert>() ? SIZE_MAX : writer_.options_.maxConfigSize;
        writer_.openBytes_ += openBytes_ = commit.redo.size();
        if (writer_.store_.hasRoom(writer_.openBytes_, capacity) &&
            commit.size() <= Store::maxRecordBytes)
            co_return commit;
        proposal_.wantEverything();
        co_await proposal_.claim(true);
        co_await proposal_.describe([&] {
            const auto sizeAt = [&](std::size_t count) {
                changes.seek(count);
                return configText(proposal_.tree()).size();
            };
            writer_.store_.requireRoom(
                commit, capacity, [&] { return sizeAt(0); },
                [&] { return sizeAt(changes.size()); });
        });
        co_return commit;
    }

    /// Those that have committed the change, or had nothing to commit.
    [[nodiscard]] std::vector<SubsystemPtr> present() const {
        auto present = phases_.audience();
        for (const auto& member : phases_.members()) {
            if (!member.isWithUs()) present.push_back(member.subsystem);
        }
        // One whose share has grown meanwhile has not had all of it.
        std::erase_if(present, [this](const SubsystemPtr& subsystem) {
            const auto* card = attendance_.find(*subsystem);
            return card == nullptr ||
                   (card->share != subsystem->share && subsystem->takesCommits());
        });
        return present;
    }

    /// Whoever has not committed the change must be due a replay, and must not be required.
    Task<> keepInRunning(Store::Commit commit) {
        const auto committed = present();
        while (attendance_.follow(writer_.bus_.all()))
            co_await proposal_.decide([this] { attendance_.survey(delta_); });
        commit.info = describeCommit(request_, phases_, attendance_.takeRoll(committed).cards,
                                     base::Clock::now() - started_);
        Store::Record stored{std::move(commit), items()};
        if (startupFollows())
            co_await proposal_.describe(
                [&] { stored.items[startupItem] = configText(proposal_.tree()); });
        co_await proposal_.claim(true);
        std::function<void(std::int64_t)> onStored = [&](std::int64_t id) {
            publish(id, committed);
        };
        co_await writer_.journal_.append(std::move(stored), std::move(onStored));
    }

    /// The commit point has passed, and nothing here may fail.
    void publish(std::int64_t id, std::vector<SubsystemPtr> committed) {
        isStored_ = true;
        proposal_.keepInRunning();
        std::erase_if(committed, [this](const SubsystemPtr& subsystem) {
            const auto* card = attendance_.find(*subsystem);
            return card == nullptr || card->share != subsystem->share;
        });
        if (attendance_.follow(writer_.bus_.all())) attendance_.survey(delta_);
        datastore_.needsFullCheck = skipsModelCheck();
        log::info("transaction {}: stored as commit {} of {}", phases_.id(), id,
                  request_.client.user);
        for (const auto& warning : warnings_) log::warning("commit {}: {}", id, warning);
        writer_.runtime_.metrics.commits.add(base::Clock::now() - started_);
        if (changesAccess(delta_)) writer_.access_.forget();
        writer_.locks_.prune(datastore_.running());
        for (const auto& subsystem : attendance_.missing(committed))
            writer_.bus_.change(subsystem, Cause::MissedCommit);
        writer_.journal_.announceCommit(request_.client, id, touched_);
        if (startupFollows()) {
            datastore_.touch(Target::Startup);
            writer_.journal_.announceStartup(request_.client);
        }
        request_.onSuccess();
    }

    Writer& writer_;
    const Write& request_;
    const Items& items_;
    Datastore& datastore_;
    base::Clock::time_point started_ = base::Clock::now();
    Proposal proposal_;
    Attendance attendance_;
    Phases phases_;
    PermissionsPtr permissions_;
    Delta delta_;
    Delta backward_;
    std::vector<ycontrol::Addition> additions_;
    std::optional<ycontrol::Nesting> nesting_;
    std::vector<SubsystemPtr> admitted_;
    Absence absence_;
    std::vector<Error> leftOut_;
    std::vector<Touched> touched_;
    std::vector<std::string> warnings_;
    std::size_t openBytes_ = 0;
    bool isUnderWay_ = false;  ///< A card may have heard of it.
    bool isStored_ = false;
};

void Writer::requireWanted(const Write& request) const {
    if (runtime_.isStopping)
        throw Error("operation-failed", "the server is stopping; nothing was changed");
    if (*request.client.hasLeft) throw Error("operation-failed", "the session has ended");
}

/// Returns a card whose replay must end before the write can be tried again.
Task<SubsystemPtr> Writer::attempt(const Write& request, const Items& items) {
    Turns::Ticket ticket(locks_.turns, firstClaim(request));
    for (unsigned tries = 0;; ++tries) {
        if (tries == triesBesideOthers) ticket.add(Turns::everything(), false);
        co_await ticket.wait();
        requireWanted(request);
        if (request.prepare) co_await request.prepare();
        Snapshot base;
        if (request.target() == Target::Candidate) {
            base = co_await datastore_.candidate();
        } else {
            base = datastore_.draft();
        }
        Transaction transaction(*this, request, items, ticket, std::move(base));
        try {
            co_await transaction.run();
            co_return nullptr;
        } catch (const Again& again) {
            if (again.awaited) co_return again.awaited;
        }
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
        for (;;) {
            const auto busy = co_await attempt(request, items);
            if (!busy) break;
            while (isWorthWaitingFor(*busy)) co_await busy->changed.wait();
        }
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
