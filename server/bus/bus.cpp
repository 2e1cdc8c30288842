#include "server/bus/bus.hpp"

#include <algorithm>
#include <array>

#include "base/log.hpp"

namespace backplane::server {
namespace {

constexpr auto unreachable = "is gone, or leaves too much unread (--max-subsys-queue)";

using base::Error;
using ycontrol::Message;
using ycontrol::MessageType;
using ycontrol::Peer;

constexpr std::size_t maxWaitingMessages = 64;
// A sub-agent may send back whatever it was given, however deep.
constexpr model::Limits inputLimits{model::noLimits.depth};

constexpr auto idOf = [](const SubsystemPtr& subsystem) -> const std::string& {
    return subsystem->id;
};

Answer lost(std::string message) { return {Error("operation-failed", std::move(message)), true}; }

}  // namespace

const char* nameOf(SubsystemState state) {
    return std::array{"down", "registering", "replaying", "in-sync", "out-of-sync"}.at(
        std::size_t(state));
}

Bus::Bus(base::Loop& loop, const Options& options) : loop_(loop), options_(options) {
    for (const auto& id : options.required) ensure(id)->isRequired = true;
}

void Bus::open(const std::vector<std::string>& endpoints, Handlers handlers) {
    handlers_ = std::move(handlers);
    auto socket = options_.bus;
    if (!options_.busKey.empty()) socket.keys = ycontrol::KeyPair::load(options_.busKey);
    reloadKeys();
    const auto admits = [this](const std::string& key, const std::string& address) {
        const bool isKnown =
            std::ranges::any_of(keys_, [&](const auto& entry) { return entry.second == key; });
        if (!isKnown)
            log::warning("refused a connection from {}: its key is not in {}", address,
                         options_.subsysKeys);
        return isKnown;
    };
    router_.emplace(loop_, endpoints, socket, parseMode(options_.busMode),
                    ycontrol::Router::Handlers{
                        [this](const Peer& peer, std::string_view frame) { receive(peer, frame); },
                        [this](const std::string& route) { disconnected(route); }, admits});
}

void Bus::reloadKeys() {
    if (options_.subsysKeys.empty()) return;
    keys_ = ycontrol::loadPublicKeys(options_.subsysKeys);
    for (const auto& subsystem : std::vector(subsystems_)) {
        const auto known = keys_.find(subsystem->id);
        const auto peer = subsystem->peer;
        if (!subsystem->isConnected() || peer.key.empty() ||
            (known != keys_.end() && known->second == peer.key))
            continue;
        send(*subsystem, MessageType::BusError, nextId(),
             ycontrol::toFailure({"access-denied", "this key was removed"}, false));
        drop(subsystem, "had its key removed");
    }
}

SubsystemPtr Bus::find(const std::string& id) const {
    const auto found = std::ranges::lower_bound(subsystems_, id, {}, idOf);
    return found != subsystems_.end() && (*found)->id == id ? *found : nullptr;
}

SubsystemPtr Bus::ensure(const std::string& id) {
    if (auto known = find(id)) return known;
    return *subsystems_.insert(std::ranges::lower_bound(subsystems_, id, {}, idOf),
                               std::make_shared<Subsystem>(loop_, id));
}

void Bus::forget(const std::string& id) { std::erase(subsystems_, find(id)); }

bool Bus::send(Subsystem& subsystem, MessageType type, std::uint32_t id, ycontrol::Body body) {
    ++subsystem.messagesSent;
    auto frame = ycontrol::encode({id, type, options_.serverId, subsystem.id, std::move(body)});
    return router_.value().send(subsystem.peer.route, std::move(frame));
}

Future<Answer> Bus::ask(const SubsystemPtr& subsystem, ycontrol::Body body, std::string what) {
    if (!subsystem->isConnected()) {
        Future<Answer> answer(loop_);
        answer.set(lost(subsystem->id + " is down"));
        return answer;
    }
    const auto id = nextId();
    auto& pending = subsystem->pending.try_emplace(id, loop_, std::move(what)).first->second;
    auto answer = pending.answer;
    if (!send(*subsystem, MessageType::ServerRequest, id, std::move(body))) {
        doubt(subsystem, unreachable);
        return answer;
    }
    pending.timer.start(
        base::seconds(options_.subsysTimeout), [this, &pending, weak = std::weak_ptr(subsystem)] {
            const auto late = weak.lock();
            const auto reason =
                fmt::format("did not answer {} within {} s", pending.what, options_.subsysTimeout);
            pending.answer.set(lost(late->id + " " + reason));
            ++late->timeouts;
            doubt(late, reason);
        });
    return answer;
}

void Bus::tell(const SubsystemPtr& subsystem, ycontrol::Body body) {
    if (subsystem->isConnected() &&
        !send(*subsystem, MessageType::ServerEvent, nextId(), std::move(body))) {
        doubt(subsystem, unreachable);
    }
}

void Bus::setState(const SubsystemPtr& subsystem, SubsystemState state, const std::string& reason) {
    if (!reason.empty()) subsystem->lastError = subsystem->id + " " + reason;
    subsystem->changed.notify();
    if (std::exchange(subsystem->state, state) == state) return;
    subsystem->since = base::now();
    log::write(reason.empty() ? log::Level::Info : log::Level::Warning,
               fmt::format("{} is {}{}{}", subsystem->id, nameOf(state),
                           reason.empty() ? "" : ": it ", reason));
    handlers_.stateChanged(subsystem, reason.empty() ? "" : subsystem->lastError);
}

void Bus::failPending(Subsystem& subsystem, const std::string& reason) {
    ++subsystem.epoch;
    subsystem.refusedReplay = false;
    subsystem.retry.cancel();
    for (const auto& [id, pending] : subsystem.pending)
        pending.answer.set(
            lost(fmt::format("{} {} during {}", subsystem.id, reason, pending.what)));
    subsystem.pending.clear();
}

void Bus::doubt(const SubsystemPtr& subsystem, const std::string& reason) {
    if (!subsystem->isConnected()) return;
    failPending(*subsystem, reason);
    // The first reason is the cause; probes that go unanswered add nothing to it.
    const bool isNews = subsystem->state != SubsystemState::OutOfSync;
    if (subsystem->state == SubsystemState::Registering && !subsystem->wantsReplay) return;
    setState(subsystem, SubsystemState::OutOfSync, isNews ? reason : "");
    handlers_.doubted(subsystem);
}

void Bus::restart(const SubsystemPtr& subsystem) {
    failPending(*subsystem, "was given new modules");
    setState(subsystem, SubsystemState::Registering);
}

void Bus::reportInvalid(Subsystem& subsystem, const Error& error) {
    // A card that is wrong about every port must not drown the log.
    constexpr std::uint64_t alwaysLogged = 100;
    if (++subsystem.invalidData > alwaysLogged && !std::has_single_bit(subsystem.invalidData))
        return;
    log::warning("{} sent data that was left out: {}{}{}", subsystem.id, error.path,
                 error.path.empty() ? "" : ": ", error.message);
}

void Bus::drop(const SubsystemPtr& subsystem, const std::string& reason) {
    byRoute_.erase(std::exchange(subsystem->peer.route, ""));
    subsystem->wantsReplay = subsystem->hasRegistered = subsystem->owesRegistration = false;
    failPending(*subsystem, reason);
    setState(subsystem, SubsystemState::Down, reason);
    if (subsystem->registered.empty() && !subsystem->isRequired) forget(subsystem->id);
}

void Bus::disconnected(const std::string& route) {
    waiting_.remove_if([&](const Waiting& entry) { return entry.peer.route == route; });
    const auto found = byRoute_.find(route);
    if (found == byRoute_.end()) return;
    const auto subsystem = found->second;
    drop(subsystem, "disconnected");
    const auto next = std::ranges::find_if(waiting_, [&](const Waiting& entry) {
        return entry.messages[0].subsysId == subsystem->id;
    });
    if (next == waiting_.end()) return;
    const auto peer = next->peer;
    const auto messages = std::move(next->messages);
    waiting_.erase(next);
    for (const auto& message : messages) dispatch(peer, message);
}

void Bus::refuse(const Peer& peer, const Message& message, const Error& error) {
    const bool isRequest = message.type == MessageType::SubsysRequest;
    const auto id = message.subsysId.empty() ? "unknown" : message.subsysId;
    log::warning("refused a message from {} at {}: {}", id, peer.address, error.describe());
    if (const auto known = byRoute_.find(peer.route); known != byRoute_.end())
        known->second->lastError = id + " was refused: " + error.describe();
    if (message.type == MessageType::BusError) return;
    router_.value().send(
        peer.route,
        ycontrol::encode({message.id,
                          isRequest ? MessageType::ServerResponse : MessageType::BusError,
                          options_.serverId, id, ycontrol::toFailure(error, false)}));
}

void Bus::receive(const Peer& peer, std::string_view frame) {
    Message message;
    try {
        decode(frame, message, inputLimits);
    } catch (const Error& error) {
        refuse(peer, message, error);
        const auto known = byRoute_.find(peer.route);
        const bool mayBeAnswer =
            message.type != MessageType::SubsysEvent && message.type != MessageType::SubsysRequest;
        if (known != byRoute_.end() && mayBeAnswer && !known->second->pending.empty()) {
            doubt(SubsystemPtr(known->second),
                  fmt::format("sent a malformed message ({})", error.message));
        }
        return;
    }
    dispatch(peer, message);
}

void Bus::wait(const Peer& peer, const Message& message) {
    auto entry = std::ranges::find_if(
        waiting_, [&](const Waiting& item) { return item.peer.route == peer.route; });
    if (entry == waiting_.end()) {
        entry = waiting_.emplace(waiting_.end(), loop_);
        entry->peer = peer;
        const auto window = options_.bus.heartbeatInterval + options_.bus.heartbeatTimeout + 0.5;
        entry->timer.start(base::seconds(window), [this, entry] {
            for (const auto& held : entry->messages) {
                refuse(entry->peer, held,
                       {"in-use", "another live process has the id " + held.subsysId +
                                      "; stop it, or choose another --subsys-id"});
            }
            waiting_.erase(entry);
        });
    }
    if (entry->messages.size() < maxWaitingMessages) entry->messages.push_back(message);
}

SubsystemPtr Bus::admit(const Peer& peer, const Message& message) {
    const auto& id = message.subsysId;
    if (const auto known = byRoute_.find(peer.route); known != byRoute_.end()) {
        if (known->second->id == id) return known->second;
        throw Error("access-denied",
                    fmt::format("this connection belongs to {}, not to {}", known->second->id, id));
    }
    if (const auto key = keys_.find(id);
        !peer.key.empty() && (key == keys_.end() || key->second != peer.key)) {
        throw Error("access-denied", fmt::format("this key is not the key of {}", id));
    }
    if (message.type != MessageType::SubsysRequest)
        throw Error("operation-failed",
                    "this connection has not registered; start with config-request");
    if (const auto holder = find(id); holder && holder->isConnected()) {
        if (!message.ours || message.ours->instance.empty() ||
            message.ours->instance != holder->instance) {
            wait(peer, message);
            return nullptr;
        }
        drop(holder, "reconnected");
    }
    if (!find(id) && subsystems_.size() >= options_.maxSubsystems) {
        throw Error("resource-denied",
                    fmt::format("the server knows {} sub-agents already (--max-subsystems)",
                                subsystems_.size()));
    }
    auto subsystem = ensure(id);
    subsystem->peer = peer;
    subsystem->isExtended = message.ours.has_value();
    subsystem->instance = message.ours ? message.ours->instance : "";
    byRoute_.emplace(peer.route, subsystem);
    setState(subsystem, SubsystemState::Registering);
    return subsystem;
}

/// An answer that nobody waits for is late or repeated, and is dropped.
void Bus::settle(Subsystem& subsystem, const Message& message) {
    const auto entry = subsystem.pending.extract(message.id);
    if (!entry) return log::debug("dropped a late answer from {}", subsystem.id);
    const auto& pending = entry.mapped();
    Answer answer{std::nullopt, false, message, base::Clock::now() - pending.sent};
    if (const auto* failure = message.as<ycontrol::Failure>()) {
        auto& error = answer.error.emplace(ycontrol::toError(*failure));
        error.message = fmt::format("{} refused {}: {}", subsystem.id, pending.what, error.message);
    }
    pending.answer.set(std::move(answer));
}

void Bus::dispatch(const Peer& peer, const Message& message) {
    try {
        const auto subsystem = admit(peer, message);
        if (!subsystem) return;
        if (message.type == MessageType::SubsysResponse) return settle(*subsystem, message);
        if (const auto* failure = message.as<ycontrol::Failure>();
            failure != nullptr && message.type == MessageType::BusError) {
            return log::warning("{} reports: {}", subsystem->id, failure->message.substr(0, 1000));
        }
        if (message.type != MessageType::SubsysRequest &&
            message.type != MessageType::SubsysEvent) {
            throw Error("malformed-message",
                        "a sub-agent sends only subsys-request, subsys-response and subsys-event");
        }
        auto answer = handlers_.message(subsystem, message);
        if (message.type == MessageType::SubsysRequest)
            send(*subsystem, MessageType::ServerResponse, message.id, std::move(answer));
    } catch (const Error& error) {
        refuse(peer, message, error);
    }
}

}  // namespace backplane::server
