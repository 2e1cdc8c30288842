#include "server/transaction/phases.hpp"

#include <algorithm>

#include "base/log.hpp"

namespace backplane::server {
namespace {

using base::Error;
using ycontrol::SystemCallbacks;

constexpr std::array phaseNames{"", "validate", "apply", "commit"};

/// The instance that a sub-agent's error-index names.
std::string placeOf(const model::Schema& schema, const Phases::Member& member,
                    const ycontrol::Failure& failure) {
    if (!failure.index || *failure.index == 0 || *failure.index > member.places.size()) return "";
    const auto& [path, keys] = member.places[*failure.index - 1];
    const auto document = model::Document::fromXmlFragment(keys);
    return ycontrol::pathFromKeys(ycontrol::resolveCallbackPath(schema, path),
                                  {"", &document.root()})
        .text();
}

}  // namespace

Phases::Phases(Bus& bus, const Options& options, const model::Schema& schema,
               std::vector<SubsystemPtr> audience, ycontrol::StartTransaction header)
    : bus_(bus), options_(options), schema_(schema), header_(std::move(header)) {
    audience_.reserve(audience.size());
    for (auto& subsystem : audience) {
        const auto epoch = subsystem->epoch;
        audience_.emplace_back(std::move(subsystem), epoch);
    }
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
        if (subsystem->share.system.*flag && subsystem->epoch == epoch)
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
            .set({Error("operation-failed",
                        fmt::format("{}, before {}", member.subsystem->lastError, what)),
                  true});
    }
}

Phases::Member& Phases::start(std::vector<Member>& members, const SubsystemPtr& subsystem,
                              ycontrol::Plan plan, ycontrol::StartTransaction message,
                              std::string what) {
    auto& member = members.emplace_back(Member{subsystem, subsystem->epoch});
    const auto priority = int(plan.firstPriority);
    member.wave = {!plan.startsWithDelete,
                   plan.startsWithDelete && options_.reverseDeletes ? -priority : priority};
    for (const auto& edit :
         subsystem->isExtended ? std::span<ycontrol::Edit>() : std::span(plan.edits))
        member.places.emplace_back(edit.path, edit.keys.xml);
    message.edits = std::move(plan.edits);
    ask(member, std::move(message), std::move(what));
    return member;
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
        answer.error.emplace("operation-failed", member.subsystem->id + " " + reason);
        if (member.isWithUs()) bus_.doubt(member.subsystem, reason);
    }
    if (goal != Progress::None && !answer.isLost) {
        member.took.at(std::size_t(goal) - 1) = answer.took;
        member.subsystem->phaseTimes.at(std::size_t(goal) - 1).add(answer.took);
    }
    // The one that refuses has undone its own work before it answers.
    member.progress = answer.error ? Progress::None : goal;
    member.refusal = answer.error;
    const auto* failure = message.as<ycontrol::Failure>();
    if (failure != nullptr && member.refusal && member.refusal->path.empty())
        member.refusal->path = placeOf(schema_, member, *failure);
    if (failure != nullptr && failure->ours && failure->ours->undoFailed && member.isWithUs()) {
        undoErrors_.emplace_back(
            "rollback-failed",
            member.subsystem->id + " could not undo its own work, and will be replayed");
        member.subsystem->needsFullReplay = true;
        bus_.doubt(member.subsystem, "could not undo its own work");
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

Task<Phases::Added> Phases::runHooks(Planner planner) {
    std::vector<SubsystemPtr> hooked;
    for (const auto& [subsystem, epoch] : audience_) {
        if (!subsystem->share.hooks.empty() && subsystem->epoch == epoch)
            hooked.push_back(subsystem);
    }
    Added added;
    if (hooked.empty()) co_return added;
    auto message = header_;
    message.validate = true;
    message.loadConfig = false;
    message.ours.reset();
    std::vector<Member> asked;
    bool mayAdd = false;
    planner(hooked, [&](const SubsystemPtr& subsystem, ycontrol::Plan plan) {
        const auto type = plan.edits[0].hook.type;
        mayAdd = type != "transaction-hook";
        start(asked, subsystem, std::move(plan), message, "a " + type);
    });
    co_await collect(asked, Progress::None, mayAdd ? &added : nullptr);
    co_return added;
}

void Phases::cancel() {
    for (auto& member : members_) {
        if (member.progress != Progress::Validated) continue;
        member.progress = Progress::None;
        if (member.isWithUs() && !header_.validate)
            bus_.tell(member.subsystem, ycontrol::CancelTransaction{id()});
    }
}

Task<> Phases::validate(Planner planner) {
    cancel();
    members_.clear();
    planner(audience(), [&](const SubsystemPtr& subsystem, ycontrol::Plan plan) {
        start(members_, subsystem, std::move(plan), header_, "the validate phase");
    });
    log::debug("transaction {}: validate on {} sub-agents", id(), members_.size());
    co_await collect(members_, Progress::Validated);
}

Task<> Phases::advance(Progress goal) {
    hasApplied_ = true;
    const std::string phase = phaseNames.at(std::size_t(goal));
    std::set<std::pair<bool, int>> waves;
    std::set<int> priorities;
    for (const auto& member : members_) {
        waves.insert(member.wave);
        priorities.insert(std::abs(member.wave.second));
    }
    for (const auto& wave : waves) {
        log::debug("transaction {}: {}", id(), phase);
        for (auto& member : members_) {
            if (member.wave == wave || priorities.size() == 1)
                ask(member, ycontrol::ContinueTransaction{id(), phase}, "the " + phase + " phase");
        }
        co_await collect(members_, goal);
        if (priorities.size() == 1) break;
    }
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

Task<std::vector<Error>> Phases::undo(Planner reversePlanner) {
    cancel();
    std::vector<Member> asked;
    std::vector<SubsystemPtr> committed;
    for (const auto& member : members_) {
        if (!member.isWithUs()) continue;
        if (member.progress == Progress::Committed) committed.push_back(member.subsystem);
        if (member.progress != Progress::Applied) continue;
        ask(asked.emplace_back(Member{member.subsystem, member.epoch}),
            ycontrol::ContinueTransaction{id(), "rollback"}, "the rollback");
    }
    auto message = header_;
    message.reverseEdit = true;
    if (!committed.empty() && reversePlanner) {
        reversePlanner(committed, [&](const SubsystemPtr& subsystem, ycontrol::Plan plan) {
            start(asked, subsystem, std::move(plan), message, "the reverse edit");
        });
    }
    try {
        co_await collect(asked, Progress::None);
    } catch (const Errors&) {
        for (const auto& member : asked) {
            if (!member.refusal) continue;
            undoErrors_.emplace_back("rollback-failed",
                                     member.refusal->message + "; it will be replayed");
            member.subsystem->needsFullReplay = true;
            if (member.isWithUs())
                bus_.doubt(member.subsystem, "failed to undo: " + member.refusal->message);
        }
    }
    try {
        if (hasApplied_) co_await complete("rollback");
    } catch (const Errors& errors) {
        for (const auto& error : errors.all)
            undoErrors_.emplace_back("rollback-failed", error.message);
    }
    co_return std::move(undoErrors_);
}

void Phases::finish() {
    for (const auto& member : listeners(&SystemCallbacks::transactionComplete))
        bus_.tell(member.subsystem, ycontrol::TransactionCompleteHook{id()});
}

}  // namespace backplane::server
