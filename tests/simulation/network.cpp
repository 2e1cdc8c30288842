#include "tests/simulation/network.hpp"

#include <utility>

namespace backplane::simulation {
namespace {

Network* current = nullptr;

void carry(const std::shared_ptr<Wire>& wire, const Port& port, std::size_t direction,
           std::string frame, std::function<void(std::string)> deliver) {
    auto& last = wire->lastArrival.at(direction);
    last = std::max(last, world().now + port.latency + world().upTo(port.latency));
    if (port.bytesPerSecond != 0) last += base::seconds(double(frame.size()) / port.bytesPerSecond);
    world().note(port.bytesPerSecond != 0 ? frame.size() : 0);
    world().after(last - world().now,
                  [wire, frame = std::move(frame), deliver = std::move(deliver)]() mutable {
                      if (!wire->isCut) deliver(std::move(frame));
                  });
}

}  // namespace

Network::Network() { current = this; }
Network::~Network() { current = nullptr; }
Network& network() { return *current; }

void Network::cut(const std::string& listener, const std::function<Duration()>& silence) {
    for (auto& [name, port] : ports) {
        if (port.listener == listener && port.wire) port.wire->cut(silence());
    }
}

void Listener::post(std::function<void(const ycontrol::Router::Handlers&)> event) const {
    if (!handlers) return;
    loop->post([weak = std::weak_ptr(handlers), event = std::move(event)] {
        if (const auto open = weak.lock()) event(*open);
    });
}

void Wire::cut(Duration silence) {
    if (std::exchange(isCut, true)) return;
    world().after(world().upTo(silence), std::exchange(serverNotices, nullptr));
    world().after(world().upTo(silence), std::exchange(cardNotices, nullptr));
}

}  // namespace backplane::simulation

namespace backplane::ycontrol {

using namespace simulation;

class Router::State {
public:
    std::string endpoint;
    Listener& listener;
};

Router::Router(base::Loop& loop, const std::vector<std::string>& endpoints,
               const SocketOptions& /*options*/, unsigned /*ipcMode*/, Handlers handlers)
    : state_(
          std::make_unique<State>(State{endpoints.at(0), network().listeners.at(endpoints[0])})) {
    state_->listener.loop = &loop;
    state_->listener.handlers = std::make_shared<Handlers>(std::move(handlers));
}

Router::~Router() {
    state_->listener.handlers.reset();
    state_->listener.toPeers.clear();
    network().cut(state_->endpoint, [] { return 1ms; });
}

bool Router::send(const std::string& route, std::string frame) {
    const auto found = state_->listener.toPeers.find(route);
    if (found == state_->listener.toPeers.end()) return false;
    if (state_->listener.process->step()) found->second(std::move(frame));
    return true;
}

class Dealer::State {
public:
    /// What has reached the process over one wire.
    struct Inbox {
        std::deque<std::string> frames;
        bool hasEnded = false;
    };

    State(base::Loop& owner, const std::string& endpoint, Handlers given)
        : loop(owner), port(network().ports.at(endpoint)), handlers(std::move(given)) {
        reconnect({});
    }
    State(const State&) = delete;
    State& operator=(const State&) = delete;
    ~State() {
        if (wire) wire->cut(port.latency);
    }

    void reconnect(Duration delay) {
        if (wire) std::exchange(wire, nullptr)->cut(port.latency);
        retry.start(delay, [this] { connect(); });
        if (std::exchange(inbox, nullptr)) handlers.disconnected();
    }

    void connect() {
        if (process->isDead || !listener.handlers || listener.process->isDead ||
            world().now < port.blockedUntil)
            return reconnect(50ms);
        port.wire = wire = std::make_shared<Wire>(Wire{std::to_string(++network().connections)});
        inbox = std::make_shared<Inbox>();
        wire->serverNotices = [at = &listener, route = wire->route] {
            if (at->toPeers.erase(route) == 0 || at->process->isDead) return;
            at->post([route](const Router::Handlers& server) { server.disconnected(route); });
        };
        wire->cardNotices = [this, weak = std::weak_ptr(inbox)] {
            if (weak.expired()) return;
            inbox->hasEnded = true;
            loop.post([this, weak] {
                if (!weak.expired()) reconnect(20ms);
            });
        };
        listener.toPeers[wire->route] = [this, line = wire, at = &port,
                                         weak = std::weak_ptr(inbox)](std::string sent) {
            carry(line, *at, 0, std::move(sent), [this, weak](std::string frame) {
                if (weak.expired()) return;
                inbox->frames.push_back(std::move(frame));
                loop.post([this, weak] {
                    if (const auto next = weak.expired() ? std::nullopt : take())
                        handlers.message(*next);
                });
            });
        };
        handlers.connected();
    }

    std::optional<std::string> take() {
        if (inbox->frames.empty() || !process->step()) return std::nullopt;
        auto frame = std::move(inbox->frames.front());
        inbox->frames.pop_front();
        return frame;
    }

    base::Loop& loop;
    Port& port;
    Listener& listener = network().listeners.at(port.listener);
    Handlers handlers;
    std::shared_ptr<Mortal> process = port.process;
    base::Timer retry{loop};
    std::shared_ptr<Wire> wire;
    std::shared_ptr<Inbox> inbox;
};

Dealer::Dealer(base::Loop& loop, std::string endpoint, SocketOptions /*options*/,
               std::string /*serverKey*/, Handlers handlers)
    : state_(std::make_unique<State>(loop, endpoint, std::move(handlers))) {}

Dealer::~Dealer() = default;

bool Dealer::send(std::string frame) {
    const auto wire = state_->wire;
    if (!wire || !state_->process->step()) return false;
    carry(wire, state_->port, 1, std::move(frame),
          [wire, port = &state_->port, at = &state_->listener](std::string arrived) {
              at->post([=, arrived = std::move(arrived)](const Router::Handlers& server) {
                  if (!at->process->step()) return;
                  port->lastHeard = wire;
                  server.message({wire->route, "local", ""}, arrived);
              });
          });
    return true;
}

std::optional<std::string> Dealer::receive(base::Duration limit) {
    const auto deadline = world().now + limit;
    while (state_->inbox && !state_->inbox->hasEnded && !state_->process->isDead) {
        if (auto frame = state_->take()) return frame;
        if (world().now >= deadline) break;
        world().running->block(deadline - world().now);
    }
    return std::nullopt;
}

void Dealer::reconnect(base::Duration delay) { state_->reconnect(delay); }

}  // namespace backplane::ycontrol
