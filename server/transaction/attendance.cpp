#include "server/transaction/attendance.hpp"

#include <fmt/core.h>

#include <algorithm>

namespace backplane::server {
namespace {

using ycontrol::HookType;
using ycontrol::Plan;

bool callsHooks(const Write& request, const model::Delta& delta, const ycontrol::Share& share) {
    const auto calls = [&](HookType type) {
        return !Plan::ofHooks(delta, share, type, {}).empty();
    };
    const bool runsSetHooks = request.is<EditRunning, EditCandidate, Prune>();
    return (runsSetHooks && (calls(HookType::Set) || calls(HookType::PostSet))) ||
           (request.changesRunning() && calls(HookType::Transaction));
}

}  // namespace

bool isWorthWaitingFor(const Subsystem& subsystem) {
    // A card's first configuration is itself a write, and one that keeps failing may pause.
    if (subsystem.stage == Stage::Due)
        return subsystem.initialConfig.empty() && subsystem.next.failures == 0;
    return subsystem.state() == SubsystemState::Replaying;
}

Absence::Absence(const Write& request, const model::Delta& delta,
                 const std::vector<SubsystemPtr>& all, const std::vector<SubsystemPtr>& present) {
    const auto* revert = std::get_if<Revert>(&request.goal);
    const bool asksCards = revert == nullptr || revert->cards == Cards::Asked;
    auto next = present.begin();
    for (const auto& subsystem : all) {
        if (next != present.end() && *next == subsystem) {
            ++next;
            continue;
        }
        const auto& share = subsystem->share;
        const bool hasEdits =
            !request.is<EditCandidate>() && !Plan::ofChange(delta, share, {}).empty();
        if (hasEdits) cards.push_back(subsystem);
        if (!asksCards || (!hasEdits && !callsHooks(request, delta, share))) continue;
        if (subsystem->takesCommits() || isWorthWaitingFor(*subsystem)) {
            awaited = subsystem;
            continue;
        }
        const bool isBeingFilled = subsystem->next.isForeign ||
                                   (request.client.isServer() && !subsystem->initialConfig.empty());
        if (!subsystem->isRequired || (subsystem->isLive() && isBeingFilled)) continue;
        if (!subsystem->next.refusal) {
            throw base::Error("operation-failed",
                              fmt::format("{} is required and is {}; nothing was changed",
                                          subsystem->id, nameOf(subsystem->state())));
        }
        if (!request.is<EditCandidate>()) onTrial.push_back(subsystem);
    }
}

Task<> tryShare(Phases& trial, SubsystemPtr subsystem, const model::Node& proposed) {
    const auto obstacle = subsystem->next.refusal ? subsystem->next.refusal->path : "";
    auto plan = Plan::ofLoad(proposed, subsystem->share);
    Phases::Planner planner = [&](const auto& /*subsystems*/, const auto& take) {
        take(subsystem, std::move(plan));
    };
    try {
        co_await trial.validate(std::move(planner));
    } catch (const Errors& errors) {
        auto error = errors.all[0];
        if (!error.path.empty() && !obstacle.empty() && error.path != obstacle) co_return;
        error.message = fmt::format("{} is required, and would still be out of sync: {}",
                                    subsystem->id, error.message);
        throw error;
    }
}

}  // namespace backplane::server
