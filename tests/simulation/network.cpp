#include "tests/simulation/network.hpp"

#include <utility>

namespace backplane::simulation {
namespace {

Network* current = nullptr;

void carry(const std::shared_ptr<Wire>& wire, const Port& port, std::size_t direction,
           std::string frame, std::function<void(std::string)> deliver) {
    auto& last = wire->lastArrival.at(direction);
    last = std::max(last, world().now + port.latency + world().upTo(port.latency)) +
           base::seconds(double(frame.size()) / port.bytesPerSecond);
    world().note(frame.size());
    world().after(last - world().now,
                  [wire, frame = std::move(frame), deliver = std::move(deliver)]() mutable {
                      if (!wire->isCut) deliver(std::move(frame));
                  });
}

}  // namespace

Network::Network() { current = this; }
Network::~Network() { current = nullptr; }
Network& network() { return *current; }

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
    Handlers handlers;
};

Router::Router(base::Loop& /*loop*/, const std::vector<std::string>& /*endpoints*/,
               const SocketOptions& /*options*/, unsigned /*ipcMode*/, Handlers handlers)
    : state_(std::make_unique<State>(State{std::move(handlers)})) {
    network().listener = &state_->handlers;
}

Router::~Router() {
    network().listener = nullptr;
    network().toCards.clear();
}

bool Router::send(const std::string& route, std::string frame) {
    const auto found = network().toCards.find(route);
    if (found == network().toCards.end()) return false;
    if (network().server->step()) found->second(std::move(frame));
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

    void reconnect(Duration delay) {
        if (wire) std::exchange(wire, nullptr)->cut(port.latency);
        retry.start(delay, [this] { connect(); });
        if (std::exchange(inbox, nullptr)) handlers.disconnected();
    }

    void connect() {
        if (process->isDead || network().listener == nullptr || network().server->isDead)
            return reconnect(50ms);
        port.wire = wire = std::make_shared<Wire>(Wire{std::to_string(++network().connections)});
        inbox = std::make_shared<Inbox>();
        wire->serverNotices = [route = wire->route] {
            if (network().toCards.erase(route) != 0 && !network().server->isDead)
                network().listener->disconnected(route);
        };
        wire->cardNotices = [this, weak = std::weak_ptr(inbox)] {
            if (weak.expired()) return;
            inbox->hasEnded = true;
            loop.post([this, weak] {
                if (!weak.expired()) reconnect(20ms);
            });
        };
        network().toCards[wire->route] = [this, line = wire, at = &port,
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
          [wire, port = &state_->port](const std::string& arrived) {
              if (!network().server->step()) return;
              port->lastHeard = wire;
              network().listener->message({wire->route, "local", ""}, arrived);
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
