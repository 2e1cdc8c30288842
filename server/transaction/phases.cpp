#include "server/transaction/phases.hpp"

#include <algorithm>
#include <climits>

#include "base/log.hpp"

namespace backplane::server {
namespace {

using base::Error;
using ycontrol::SystemCallbacks;
using ycontrol::UndoPart;
using ycontrol::undoStep;

constexpr std::array phaseNames{"", "validate", "apply", "commit"};

unsigned soleWave(const std::vector<unsigned>& waves) {
    const auto first =
        std::ranges::upper_bound(waves, ycontrol::waveOfRank(ycontrol::defaultPriority));
    return first != waves.end() ? *first : waves[0];
}

/// The instance that a sub-agent's error-index names.
base::NamedPath placeOf(const model::Schema& schema, const Phases::Member& member,
                        const ycontrol::Failure& failure) {
    if (!failure.index || *failure.index == 0 || *failure.index > member.places.size()) return {};
    const auto& [operation, path, keys] = member.places[*failure.index - 1];
    const auto document = model::Document::fromXmlFragment(keys);
    return ycontrol::pathFromKeys(ycontrol::resolveCallbackPath(schema, path),
                                  {"", &document.root()});
}

}  // namespace

void Phases::admit(const SubsystemPtr& subsystem) {
    const auto idOf = [](const auto& entry) -> const std::string& { return entry.first->id; };
    audience_.emplace(std::ranges::lower_bound(audience_, subsystem->id, {}, idOf), subsystem,
                      subsystem->epoch);
    if (!header_.validate) subsystem->link->setInTransaction(true);
}

std::vector<SubsystemPtr> Phases::audience() const {
    std::vector<SubsystemPtr> present;
    present.reserve(audience_.size());
    for (const auto& [subsystem, epoch] : audience_) {
        if (subsystem->epoch == epoch) present.push_back(subsystem);
    }
    return present;
}

std::vector<Phases::Member> Phases::listeners(bool SystemCallbacks::*flag) const {
    std::vector<Member> found;
    for (const auto& [subsystem, epoch] : audience_) {
        if (subsystem->share->system.*flag && subsystem->epoch == epoch)
            found.push_back({subsystem, epoch});
    }
    return found;
}

void Phases::ask(Member& member, ycontrol::Body body, std::string what) {
    if (member.isWithUs()) {
        member.subsystem->lastTransaction = id();
        member.answer = bus_.ask(member.subsystem, std::move(body), std::move(what));
    } else {
        member.answer.emplace(bus_.loop())
            .set({Answer::Outcome::Lost,
                  Error(ErrorTag::OperationFailed,
                        fmt::format("{}, before {}", member.subsystem->lastError.summary, what))
                      .blame(member.subsystem->id)});
    }
}

void Phases::takePlan(Member& member, ycontrol::Plan plan, ycontrol::StartTransaction& message) {
    member.waves = std::move(plan.waves);
    if (member.waves.empty()) member.waves.push_back(ycontrol::defaultWave);
    member.places = std::move(plan.places);
    message.encodedEdits = std::move(plan.parts);
}

void Phases::take(Member& member, Answer answer, Progress goal, Added* added) {
    const auto& message = answer.message;
    const auto* response = message.as<ycontrol::TransactionResponse>();
    const bool addsEdits = response != nullptr && !response->addedEdits.empty();
    const bool fits = message.as<ycontrol::Ok>() != nullptr ||
                      (response != nullptr && response->transactionId == id());
    if (!answer.error && (!fits || (addsEdits && added == nullptr))) {
        const auto reason = fits ? "added an edit outside a Set Hook or Post Set Hook"
                                 : fmt::format("gave the wrong answer {}", nameOf(message.body));
        answer.error = Error(ErrorTag::OperationFailed, member.subsystem->id + " " + reason)
                           .blame(member.subsystem->id);
        if (member.isWithUs()) bus_.change(member.subsystem, Cause::Doubt, {reason});
    }
    if (response != nullptr && response->ours && response->ours->next && member.isWithUs()) {
        const auto next = *response->ours->next;
        member.steps.push_back(
            {next, ycontrol::ContinueTransaction{id(), "rollback", {{next}}}, "the rollback"});
    }
    if (answer.error) member.steps.clear();
    if (goal != Progress::None && answer.outcome == Answer::Outcome::Answered) {
        auto& took = member.took.at(std::size_t(goal) - 1);
        took += answer.took;
        if (member.steps.empty()) member.subsystem->phaseTimes.at(std::size_t(goal) - 1).add(took);
    }
    // The one that refuses has undone its own work before it answers, unless that must wait for its
    // wave. One that was busy will still validate, and must be told to drop that.
    const bool isPartWay = goal >= Progress::Applied && hasWaves_ && member.subsystem->isPaced() &&
                           (answer.error || !member.steps.empty());
    member.progress = isPartWay                                                  ? Progress::Applied
                      : !answer.error || answer.outcome == Answer::Outcome::Busy ? goal
                                                                                 : Progress::None;
    member.refusal = answer.error;
    const auto* failure = message.as<ycontrol::Failure>();
    if (failure != nullptr && member.refusal && member.refusal->path.empty())
        member.refusal->path = placeOf(*schema_, member, *failure);
    if (failure != nullptr && failure->ours && failure->ours->undoFailed && member.isWithUs()) {
        undoErrors_.push_back(
            Error(ErrorTag::RollbackFailed,
                  member.subsystem->id + " could not undo its own work, and will be replayed")
                .blame(member.subsystem->id));
        member.subsystem->next.isFull = true;
        bus_.change(member.subsystem, Cause::Doubt, {"could not undo its own work"});
    }
    if (addsEdits && added != nullptr && !answer.error)
        added->emplace_back(member.subsystem->id, std::move(answer));
}

Task<> Phases::collect(std::vector<Member>& members, Progress goal, Added* added) {
    std::vector<Error> errors;
    for (auto& member : members) {
        const auto pending = std::exchange(member.answer, std::nullopt);
        if (!pending) continue;
        auto answer = co_await *pending;
        take(member, std::move(answer), goal, added);
        if (member.refusal) errors.push_back(*member.refusal);
    }
    if (!errors.empty()) throw Errors(std::move(errors));
}

Task<> Phases::announce(bool isRollback) {
    auto asked = listeners(&SystemCallbacks::transactionStart);
    for (auto& member : asked) {
        ask(member,
            ycontrol::TransactionStartHook{header_.caller, header_.isHookValidate, isRollback,
                                           header_.target == "running"},
            "the start of the transaction");
    }
    co_await collect(asked, Progress::None);
}

Task<Phases::Added> Phases::runHooks(ycontrol::HookType type, Planner planner) {
    std::vector<Member> asked;
    for (const auto& entry : audience_) {
        Member member{entry.first, entry.second};
        if (member.subsystem->share->hooks.empty() || !member.isWithUs()) continue;
        auto plan = co_await planner(*member.subsystem);
        if (plan.empty()) continue;
        auto message = header_;
        message.validate = true;
        message.loadConfig = false;
        message.ours.reset();
        takePlan(member, std::move(plan), message);
        ask(asked.emplace_back(std::move(member)), std::move(message),
            fmt::format("a {}", nameOf(type)));
    }
    Added added;
    co_await collect(asked, Progress::None,
                     type != ycontrol::HookType::Transaction ? &added : nullptr);
    co_return added;
}

void Phases::cancel() {
    for (auto& member : members_) {
        if (member.progress != Progress::Validated) continue;
        member.progress = Progress::None;
        if (member.isWithUs() && !header_.validate)
            Bus::tell(member.subsystem, ycontrol::CancelTransaction{id()});
    }
}

Task<> Phases::validate(Planner planner, bool evenIfEmpty) {
    cancel();
    members_.clear();
    for (const auto& entry : audience_) {
        Member member{entry.first, entry.second, Progress::Validated};
        if (!member.isWithUs()) continue;
        auto plan = co_await planner(*member.subsystem);
        if (plan.empty() && !evenIfEmpty) continue;
        auto message = header_;
        takePlan(member, std::move(plan), message);
        ask(members_.emplace_back(std::move(member)), std::move(message), "the validate phase");
    }
    log::debug("transaction {}: validate on {} sub-agents", id(), members_.size());
    co_await collect(members_, Progress::Validated);
}

/// A sub-agent that is not paced cannot stop half way. It runs all its edits in the wave of the
/// first that is no delete.
void Phases::schedule(Member& member, const std::string& phase, unsigned firstOrder) const {
    const auto what = "the " + phase + " phase";
    ycontrol::ContinueTransaction message{id(), phase};
    if (!hasWaves_ || !member.subsystem->isPaced()) {
        member.steps.push_back(
            {hasWaves_ ? firstOrder + soleWave(member.waves) : 0, message, what});
        return;
    }
    for (const auto wave : member.waves) {
        message.ours = {wave != member.waves.back() ? ycontrol::Number(wave) : std::nullopt};
        member.steps.push_back({firstOrder + wave, message, what});
    }
}

/// An undo, whose `goal` is None, goes on past a failure.
Task<> Phases::runSteps(std::vector<Member>& members, Progress goal) {
    for (;;) {
        std::optional<unsigned> order;
        for (const auto& member : members) {
            if (!member.steps.empty())
                order = std::min(order.value_or(UINT_MAX), member.steps[0].order);
        }
        if (!order) break;
        for (auto& member : members) {
            if (member.steps.empty() || member.steps[0].order != order) continue;
            ask(member, std::move(member.steps[0].body), std::move(member.steps[0].what));
            member.steps.pop_front();
        }
        try {
            co_await collect(members, goal);
        } catch (const Errors&) {
            if (goal != Progress::None) throw;
        }
    }
}

Task<> Phases::advance(Progress goal) {
    hasApplied_ = true;
    const std::string phase = phaseNames.at(std::size_t(goal));
    log::debug("transaction {}: {}", id(), phase);
    hasWaves_ = members_.size() > 1 && std::ranges::any_of(members_, [&](const Member& member) {
                    return member.waves.size() > 1 || member.waves != members_[0].waves;
                });
    for (auto& member : members_) schedule(member, phase, 0);
    co_await runSteps(members_, goal);
}

Task<> Phases::complete(const char* phase) {
    const std::string_view name = phase;
    auto asked = listeners(name == "validate" ? &SystemCallbacks::validateComplete
                           : name == "apply"  ? &SystemCallbacks::applyComplete
                           : name == "commit" ? &SystemCallbacks::commitComplete
                                              : &SystemCallbacks::rollbackComplete);
    const char* type = name != "commit" ? "" : header_.loadConfig ? "reply" : "normal";
    for (auto& member : asked)
        ask(member, ycontrol::CommitCompletenessHook{header_.caller, phase, type},
            fmt::format("the end of the {} phase", name));
    co_await collect(asked, Progress::None);
}

void Phases::planRollbacks(std::vector<Member>& asked) const {
    for (const auto& member : members_) {
        if (!member.isWithUs()) continue;
        if (member.progress != Progress::Applied) continue;
        // A paced sub-agent answers each step with its next.
        const bool isLed = hasWaves_ && member.subsystem->isPaced();
        ycontrol::ContinueTransaction message{id(), "rollback"};
        if (isLed) message.ours = {0};
        const auto order =
            hasWaves_ && !isLed ? undoStep(UndoPart::Rollback, soleWave(member.waves)) : 0;
        asked.emplace_back(Member{member.subsystem, member.epoch})
            .steps.push_back({order, message, "the rollback"});
    }
}

Task<> Phases::planReverses(std::vector<Member>& asked, Planner planner) const {
    for (const auto& committed : members_) {
        if (!committed.isWithUs() || committed.progress != Progress::Committed) continue;
        const auto& subsystem = committed.subsystem;
        auto plan = co_await planner(*subsystem);
        if (plan.empty()) continue;
        auto message = header_;
        message.reverseEdit = true;
        auto& member = asked.emplace_back(Member{subsystem, committed.epoch});
        takePlan(member, std::move(plan), message);
        const bool isLed = hasWaves_ && subsystem->isPaced();
        if (isLed) message.ours = {false, true};
        const auto order =
            hasWaves_ && !isLed ? undoStep(UndoPart::Commit, soleWave(member.waves)) : 0;
        member.steps.push_back({order, std::move(message), "the reverse edit"});
        if (!isLed) continue;
        schedule(member, "apply", undoStep(UndoPart::Apply, 0));
        schedule(member, "commit", undoStep(UndoPart::Commit, 0));
    }
}

Task<std::vector<Error>> Phases::undo(Planner reversePlanner) {
    cancel();
    std::vector<Member> asked;
    planRollbacks(asked);
    if (reversePlanner) co_await planReverses(asked, std::move(reversePlanner));
    co_await runSteps(asked, Progress::None);
    for (const auto& member : asked) {
        if (!member.refusal) continue;
        undoErrors_.push_back(
            Error(ErrorTag::RollbackFailed, member.refusal->message + "; it will be replayed")
                .at(member.refusal->path)
                .blame(member.subsystem->id));
        // One that was lost on the way says itself whether it still knows what it holds.
        if (!member.isWithUs()) continue;
        member.subsystem->next.isFull = true;
        bus_.change(member.subsystem, Cause::Doubt,
                    {"failed to undo", ": " + member.refusal->message, member.refusal->path});
    }
    try {
        if (hasApplied_) co_await complete("rollback");
    } catch (const Errors& errors) {
        for (const auto& error : errors.all)
            undoErrors_.push_back(Error(ErrorTag::RollbackFailed, error.message).blame(error.card));
    }
    co_return std::move(undoErrors_);
}

void Phases::abandon() noexcept {
    for (const auto& member : members_) {
        if (!member.isWithUs()) continue;
        member.subsystem->next.isFull = true;
        bus_.change(member.subsystem, Cause::Doubt,
                    {"was not taken back, as the server ran out of memory"});
    }
}

void Phases::finish() {
    if (std::exchange(isFinished_, true)) return;
    for (const auto& subsystem : audience()) subsystem->link->setInTransaction(false);
    for (const auto& member : listeners(&SystemCallbacks::transactionComplete))
        Bus::tell(member.subsystem, ycontrol::TransactionCompleteHook{id()});
}

}  // namespace backplane::server
