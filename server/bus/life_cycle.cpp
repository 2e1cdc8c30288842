#include "server/bus/life_cycle.hpp"

#include <algorithm>
#include <array>

namespace backplane::server {

std::optional<Stage> stageAfter(Stage stage, Cause cause) {
    using enum Stage;
    const auto from = [&](std::initializer_list<Stage> stages, Stage next) {
        return std::ranges::count(stages, stage) != 0 ? std::optional(next) : std::nullopt;
    };
    const auto ending = [&](Stage next) {
        return stage == Overtaken ? Due : from({Replaying}, next);
    };
    const auto ifConnected = [&](Stage next) {
        return stage != Down ? std::optional(next) : std::nullopt;
    };
    switch (cause) {
        case Cause::Connect: return from({Down}, Connected);
        case Cause::Disconnect: return ifConnected(Down);
        case Cause::Register: return ifConnected(Registered);
        case Cause::NewModules: return ifConnected(Connected);
        case Cause::Wish:
            if (stage == Registered || stage == Doubted) return Due;
            [[fallthrough]];
        case Cause::MissedCommit:
            return stage == Replaying ? Overtaken : from({InSync, Degraded, Refused, Held}, Due);
        case Cause::Start: return from({Due}, Replaying);
        case Cause::Hold: return from({Due}, Held);
        case Cause::Verified: return ending(InSync);
        case Cause::VerifiedInPart: return ending(Degraded);
        case Cause::Refuse: return ending(Refused);
        case Cause::Doubt: return stage >= Due ? std::optional(Doubted) : std::nullopt;
    }
    return std::nullopt;
}

SubsystemState stateOf(Stage stage) {
    switch (stage) {
        case Stage::Down: return SubsystemState::Down;
        case Stage::Connected:
        case Stage::Registered: return SubsystemState::Registering;
        case Stage::Due:
        case Stage::Replaying:
        case Stage::Overtaken: return SubsystemState::Replaying;
        case Stage::InSync: return SubsystemState::InSync;
        case Stage::Degraded: return SubsystemState::Degraded;
        default: return SubsystemState::OutOfSync;
    }
}

const char* nameOf(SubsystemState state) {
    return std::array{"down", "registering", "replaying", "in-sync", "degraded", "out-of-sync"}.at(
        std::size_t(state));
}

}  // namespace backplane::server
