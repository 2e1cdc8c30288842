#pragma once

#include <map>

#include "base/text.hpp"
#include "server/runtime/metrics.hpp"
#include "server/runtime/task.hpp"
#include "ycontrol/routing/share.hpp"
#include "ycontrol/wire/sockets.hpp"

namespace backplane::server {

enum class SubsystemState : std::uint8_t { Down, Registering, Replaying, InSync, OutOfSync };

[[nodiscard]] const char* nameOf(SubsystemState state);

/// How one request to a sub-agent ended.
struct Answer {
    std::optional<base::Error> error{};  ///< Its message names the sub-agent.
    bool isLost = false;  ///< There was no usable answer, so the sub-agent is in doubt.
    ycontrol::Message message{};
    base::Duration took{};
};

/// What the server knows of one sub-agent, connected or not.
struct Subsystem {
    struct Pending {
        Pending(base::Loop& loop, std::string request)
            : answer(loop), timer(loop), what(std::move(request)) {}
        Future<Answer> answer;
        base::Timer timer;
        std::string what;
        base::Clock::time_point sent = base::Clock::now();
    };

    Subsystem(base::Loop& loop, std::string name)
        : id(std::move(name)), changed(loop), retry(loop) {}

    [[nodiscard]] bool isConnected() const { return !peer.route.empty(); }
    /// Answers reads and operations. One that refused its replay still does, which helps to mend
    /// it.
    [[nodiscard]] bool isServing() const {
        return state == SubsystemState::InSync ||
               (state == SubsystemState::OutOfSync && refusedReplay);
    }

    std::string id;
    SubsystemState state = SubsystemState::Down;
    base::Time since = base::now();
    std::string lastError;
    bool isRequired = false;
    Condition changed;

    ycontrol::Peer peer;
    std::string instance;
    bool isExtended = false;  ///< It understands backplane-bus.
    /// Rises whenever its link or its trust is lost. A conversation from before is over.
    unsigned epoch = 0;
    std::map<std::uint32_t, Pending> pending;
    std::string lastTransaction = "0";

    std::vector<ycontrol::RegisterRequest> registered;
    bool isStored = false;          ///< The store has a registration of it.
    bool hasRegistered = false;     ///< On this connection.
    bool owesRegistration = false;  ///< It has been sent a load-event.
    ycontrol::Share share;
    std::string initialConfig;

    /// It holds configuration from another store, which a replay of nothing would erase.
    bool isForeign = false;
    bool wantsReplay = false;
    bool needsFullReplay = false;
    bool isRecovering = false;
    bool refusedReplay = false;
    unsigned failedReplays = 0;
    base::Timer retry;

    std::array<Histogram, 3> phaseTimes;  ///< Validate, apply and commit.
    std::uint64_t replays = 0;
    std::uint64_t timeouts = 0;
    std::uint64_t invalidData = 0;
    std::uint64_t droppedNotifications = 0;
    std::uint64_t messagesSent = 0;
    base::Clock::time_point rateWindow{};
    std::size_t notificationsInWindow = 0;
};

using SubsystemPtr = std::shared_ptr<Subsystem>;

}  // namespace backplane::server
