#include "server/transaction/attendance.hpp"

#include <fmt/core.h>

#include <algorithm>

namespace backplane::server {
namespace {

using ycontrol::HookType;
using ycontrol::Plan;

bool callsHooks(const Write& request, const model::Delta& delta, const ycontrol::Share& share) {
    const auto calls = [&](HookType type) { return Plan::hasHooks(delta, share, type); };
    const bool runsSetHooks = request.is<EditRunning, EditCandidate, ChangeModules>();
    return (runsSetHooks && (calls(HookType::Set) || calls(HookType::PostSet))) ||
           (request.changesRunning() && calls(HookType::Transaction));
}

}  // namespace

bool isWorthWaitingFor(const Subsystem& subsystem) {
    if (!subsystem.isLive()) return subsystem.isExpected;
    // A card's first configuration is itself a write, and one that keeps failing may pause.
    if (subsystem.stage == Stage::Due)
        return subsystem.initialConfig.empty() && subsystem.next.failures == 0;
    return subsystem.state() == SubsystemState::Replaying;
}

bool Attendance::follow(const std::vector<SubsystemPtr>& all) {
    const auto isSame = [](const Card& card, const SubsystemPtr& subsystem) {
        return card.subsystem == subsystem && card.share == subsystem->share;
    };
    if (std::ranges::equal(cards_, all, isSame))
        return !std::ranges::all_of(cards_, &Card::isSurveyed);
    std::vector<Card> cards;
    cards.reserve(all.size());
    for (const auto& subsystem : all) {
        const auto* known = find(*subsystem);
        cards.push_back(known != nullptr && isSame(*known, subsystem)
                            ? *known
                            : Card{subsystem, subsystem->share, hasBegun_});
    }
    cards_ = std::move(cards);
    return true;
}

void Attendance::survey(const model::Delta& delta) {
    for (auto& card : cards_) {
        if (std::exchange(card.isSurveyed, true)) continue;
        card.hasEdits = Plan::hasEdits(delta, *card.share);
        card.hasHooks = callsHooks(request_, delta, *card.share);
    }
}

const Attendance::Card* Attendance::find(const Subsystem& subsystem) const {
    const auto found = std::ranges::lower_bound(
        cards_, subsystem.id, {},
        [](const Card& card) -> const std::string& { return card.subsystem->id; });
    return found != cards_.end() && found->subsystem.get() == &subsystem ? &*found : nullptr;
}

std::vector<SubsystemPtr> Attendance::missing(const std::vector<SubsystemPtr>& present) const {
    std::vector<SubsystemPtr> found;
    for (const auto& card : cards_) {
        if (card.hasEdits && !request_.is<EditCandidate>() &&
            std::ranges::count(present, card.subsystem) == 0)
            found.push_back(card.subsystem);
    }
    return found;
}

Absence Attendance::takeRoll(const std::vector<SubsystemPtr>& present) const {
    const auto& request = request_;
    Absence absence{missing(present)};
    const auto* revert = std::get_if<Revert>(&request.goal);
    if (revert != nullptr && revert->cards == Cards::NotAsked) return absence;
    for (const auto& card : cards_) {
        const auto& subsystem = card.subsystem;
        if (!(card.hasHooks || (card.hasEdits && !request.is<EditCandidate>())) ||
            std::ranges::count(present, subsystem) != 0)
            continue;
        if (subsystem->takesCommits() || isWorthWaitingFor(*subsystem)) {
            absence.awaited = subsystem;
            continue;
        }
        const bool isBeingFilled = subsystem->next.isForeign ||
                                   (request.client.isServer() && !subsystem->initialConfig.empty());
        if (!subsystem->isRequired || (subsystem->isLive() && isBeingFilled)) continue;
        if (!subsystem->next.refusal) {
            throw base::Error(ErrorTag::OperationFailed,
                              fmt::format("{} is required and is {}; nothing was changed",
                                          subsystem->id, nameOf(subsystem->state())))
                .blame(subsystem->id);
        }
        if (!request.is<EditCandidate>()) absence.onTrial.push_back(subsystem);
    }
    return absence;
}

Task<> tryShare(Phases& trial, SubsystemPtr subsystem, Phases::Planner load) {
    const auto obstacle = subsystem->next.refusal ? subsystem->next.refusal->path.text() : "";
    trial.admit(subsystem);
    try {
        co_await trial.validate(std::move(load), true);
    } catch (const Errors& errors) {
        auto error = errors.all[0];
        if (!error.path.empty() && !obstacle.empty() && error.path.text() != obstacle) co_return;
        error.message = fmt::format("{} is required, and would still be out of sync: {}",
                                    subsystem->id, error.message);
        throw error;
    }
}

}  // namespace backplane::server
