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

/// Where one party's processes reach one listener. Its endpoint is its name.
struct Port {
    std::string listener = "ipc://bus";
    Duration latency = 100us;
    /// Zero where the size of a frame does not follow from the seed, as with checksums of times.
    double bytesPerSecond = 1e9;
    base::Clock::time_point blockedUntil{};  ///< For new connections.
    std::shared_ptr<Mortal> process{};
    std::shared_ptr<Wire> wire{};
    std::shared_ptr<Wire> lastHeard{};  ///< That of the last frame that the server took.
};

/// A server's end of an endpoint.
struct Listener {
    /// Runs it on the server's loop, unless the endpoint has been closed by then.
    void post(std::function<void(const ycontrol::Router::Handlers&)> event) const;

    Mortal* process = nullptr;
    base::Loop* loop = nullptr;
    std::shared_ptr<const ycontrol::Router::Handlers> handlers;       ///< While it is open.
    std::map<std::string, std::function<void(std::string)>> toPeers;  ///< By route.
};

struct Network {
    Network();
    ~Network();

    /// Cuts every wire to that listener.
    void cut(const std::string& listener, const std::function<Duration()>& silence);

    std::map<std::string, Port> ports;
    std::map<std::string, Listener> listeners;
    unsigned connections = 0;
};

Network& network();
/// A process that dies mostly closes its connections, but its board may lose power.
inline Duration silenceOfADeath() { return world().chance(80) ? 1ms : 3s; }

}  // namespace backplane::simulation
