#pragma once

#include <deque>

#include "tests/simulation/world.hpp"
#include "ycontrol/wire/sockets.hpp"

namespace backplane::simulation {

/// One connection. Frames keep their order, and a cut loses those that are under way.
struct Wire {
    /// Each end notices by itself, within `silence`.
    void cut(Duration silence);

    std::string route;
    base::Callback serverNotices;
    base::Callback cardNotices;
    std::array<base::Clock::time_point, 2> lastArrival{};
    bool isCut = false;
};

/// Where one card's processes reach the network. Its endpoint is its name.
struct Port {
    Duration latency = 100us;
    double bytesPerSecond = 1e9;
    std::shared_ptr<Mortal> process{};
    std::shared_ptr<Wire> wire{};
    std::shared_ptr<Wire> lastHeard{};  ///< That of the last frame that the server took.
};

struct Network {
    Network();
    ~Network();

    std::map<std::string, Port> ports;
    Mortal* server = nullptr;
    const ycontrol::Router::Handlers* listener = nullptr;
    std::map<std::string, std::function<void(std::string)>> toCards;  ///< By route.
    unsigned connections = 0;
};

Network& network();

}  // namespace backplane::simulation
