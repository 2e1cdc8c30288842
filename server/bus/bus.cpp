#include "server/bus/bus.hpp"

#include <algorithm>

#include "base/log.hpp"

namespace backplane::server {
namespace {

using base::Error;
using ycontrol::Message;
using ycontrol::MessageType;
using ycontrol::Peer;

constexpr std::size_t maxWaitingMessages = 64;
constexpr auto reconnected = "reconnected";

constexpr auto idOf = [](const SubsystemPtr& subsystem) -> const std::string& {
    return subsystem->id;
};

}  // namespace

Bus::Bus(Runtime& runtime, const Options& options) : runtime_(runtime), options_(options) {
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
    router_.emplace(runtime_.loop, endpoints, socket, parseMode(options_.busMode),
                    ycontrol::Router::Handlers{
                        [this](const Peer& peer, std::string_view frame) { receive(peer, frame); },
                        [this](const std::string& route) { disconnected(route); }, admits});
}

void Bus::close() {
    waiting_.clear();
    for (const auto& subsystem : std::vector(subsystems_)) {
        tell(subsystem, ycontrol::ShutdownEvent{});
        if (subsystem->isConnected()) drop(subsystem, "was left to the other node");
    }
    router_.reset();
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
        subsystem->link->send(
            MessageType::BusError,
            ycontrol::toFailure({ErrorTag::AccessDenied, "this key was removed"}, false));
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
                               std::make_shared<Subsystem>(runtime_.loop, id));
}

void Bus::forget(const std::string& id) { std::erase(subsystems_, find(id)); }

Future<Answer> Bus::ask(const SubsystemPtr& subsystem, ycontrol::Body body, std::string what) {
    if (subsystem->link) return subsystem->link->ask(std::move(body), std::move(what));
    Future<Answer> answer(runtime_.loop);
    answer.set({Answer::Outcome::Gone,
                Error(ErrorTag::OperationFailed, subsystem->id + " is down").blame(subsystem->id)});
    return answer;
}

void Bus::tell(const SubsystemPtr& subsystem, ycontrol::Body body) {
    if (subsystem->link) subsystem->link->send(MessageType::ServerEvent, std::move(body));
}

void Bus::change(const SubsystemPtr& subsystem, Cause cause, const Complaint& why) {
    const auto& reason = why.summary;
    const auto before = subsystem->stage;
    const auto stage = stageAfter(before, cause);
    if (!stage) return;
    subsystem->stage = *stage;
    ++subsystem->moves;
    if (*stage <= Stage::Registered || *stage == Stage::Doubted) {
        ++subsystem->epoch;
        subsystem->next.refusal.reset();
        // One that has come back on a new connection is not gone, so no read may do without it.
        const bool isGone = *stage == Stage::Down && reason != reconnected;
        subsystem->link->fail(isGone ? Answer::Outcome::Gone : Answer::Outcome::Lost,
                              reason.empty() ? "was given new modules" : reason,
                              *stage != Stage::Doubted);
    }
    if (*stage == Stage::Down) subsystem->link.reset();
    // The first reason is the cause; probes that go unanswered add nothing to it.
    const bool isNews = !reason.empty() && (before != Stage::Doubted || *stage != before);
    if (isNews) subsystem->lastError = {subsystem->id + " " + reason, why.detail, why.path};
    if (stateOf(before) != subsystem->state()) {
        subsystem->since = base::now();
        log::write(reason.empty() ? log::Level::Info : log::Level::Warning,
                   fmt::format("{} is {}{}{}", subsystem->id, nameOf(subsystem->state()),
                               reason.empty() ? "" : ": it ", why.text()));
    }
    subsystem->changed.notify();
    handlers_.moved(subsystem, before, isNews);
    // One that failed its replay still answers reads and calls, which helps to mend it.
    if (subsystem->link)
        subsystem->link->setOpen(subsystem->takesCommits() || subsystem->stage >= Stage::Refused);
}

void Bus::reportInvalid(Subsystem& subsystem, const Error& error, std::string_view what) {
    // A card that is wrong about every port must not drown the log.
    constexpr std::uint64_t alwaysLogged = 100;
    if (++subsystem.invalidData > alwaysLogged && !std::has_single_bit(subsystem.invalidData))
        return;
    log::warning("{} sent {}: {}{}{}", subsystem.id, what, error.path.text(),
                 error.path.empty() ? "" : ": ", error.message);
}

void Bus::drop(const SubsystemPtr& subsystem, const std::string& reason) {
    byRoute_.erase(std::exchange(subsystem->peer.route, ""));
    // A sub-agent that gives up says why, and that is more use than that it then left.
    const auto said = subsystem->stage < Stage::Due ? subsystem->lastError : Complaint();
    change(subsystem, Cause::Disconnect, {reason});
    if (said.summary == subsystem->id + " reports") subsystem->lastError = said;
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
        known->second->lastError = {id + " was refused", ": " + error.describe(), error.path};
    if (message.type == MessageType::BusError) return;
    router_.value().send(peer.route, ycontrol::encode({message.id,
                                                       isRequest ? MessageType::ServerResponse
                                                                 : MessageType::BusError,
                                                       options_.serverId,
                                                       id,
                                                       ycontrol::toFailure(error, false),
                                                       {},
                                                       {},
                                                       message.isDbApi}));
}

void Bus::receive(const Peer& peer, std::string_view frame) {
    const auto known = byRoute_.find(peer.route);
    const auto subsystem = known != byRoute_.end() ? known->second : nullptr;
    if (subsystem && subsystem->link->backlog)
        return void(subsystem->link->backlog->emplace_back(frame));
    Message message;
    try {
        if (subsystem && !subsystem->link->receive(frame, message)) return;
        if (!subsystem) decode(frame, message, {});
    } catch (const Error& error) {
        return reject(subsystem, peer, message, error);
    }
    if (subsystem && message.as<ycontrol::Piece>() != nullptr)
        return runtime_.tasks.spawn(unpack(subsystem, peer, std::move(message)));
    if (!subsystem || !subsystem->link->take(message)) dispatch(peer, message);
}

Task<> Bus::unpack(SubsystemPtr subsystem, Peer peer, Message message) {
    const auto backlog = subsystem->link->backlog = std::make_shared<std::vector<std::string>>();
    std::optional<Error> failure;
    try {
        co_await runtime_.slices.run({}, [&] { ycontrol::unpack(message, limitsOfALink); });
    } catch (const Error& error) {
        failure = error;
    }
    if (!subsystem->link || subsystem->link->backlog != backlog) co_return;
    subsystem->link->backlog.reset();
    if (failure) reject(subsystem, peer, message, *failure);
    if (!failure && !subsystem->link->take(message)) dispatch(peer, message);
    for (const auto& frame : *backlog) receive(peer, frame);
}

/// For a message that could not be read. The subsystem may be null.
void Bus::reject(const SubsystemPtr& subsystem, const Peer& peer, const Message& message,
                 const Error& error) {
    const Complaint why{"sent a malformed message", fmt::format(" ({})", error.message)};
    const bool mayBeAnswer = subsystem && message.type != MessageType::SubsysEvent &&
                             message.type != MessageType::SubsysRequest;
    // The SDK would take a refusal for a broken link, and only a read may have failed.
    if (mayBeAnswer && subsystem->isPaced()) {
        log::warning("{} {}", subsystem->id, why.text());
    } else {
        refuse(peer, message, error);
    }
    if (mayBeAnswer && subsystem->link->failReads(why.text())) change(subsystem, Cause::Doubt, why);
}

void Bus::wait(const Peer& peer, const Message& message) {
    auto entry = std::ranges::find_if(
        waiting_, [&](const Waiting& item) { return item.peer.route == peer.route; });
    if (entry == waiting_.end()) {
        entry = waiting_.emplace(waiting_.end(), runtime_.loop);
        entry->peer = peer;
        const auto window = options_.bus.heartbeatInterval + options_.bus.heartbeatTimeout + 0.5;
        entry->timer.start(base::seconds(window), [this, entry] {
            for (const auto& held : entry->messages) {
                refuse(entry->peer, held,
                       {ErrorTag::InUse, "another live process has the id " + held.subsysId +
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
        throw Error(ErrorTag::AccessDenied,
                    fmt::format("this connection belongs to {}, not to {}", known->second->id, id));
    }
    if (const auto key = keys_.find(id);
        !peer.key.empty() && (key == keys_.end() || key->second != peer.key)) {
        throw Error(ErrorTag::AccessDenied, fmt::format("this key is not the key of {}", id));
    }
    if (message.type != MessageType::SubsysRequest)
        throw Error(ErrorTag::OperationFailed,
                    "this connection has not registered; start with config-request");
    if (const auto holder = find(id); holder && holder->isConnected()) {
        if (!message.ours || message.ours->instance.empty() ||
            message.ours->instance != holder->instance) {
            wait(peer, message);
            return nullptr;
        }
        drop(holder, reconnected);
    }
    if (!find(id) && subsystems_.size() >= options_.maxSubsystems) {
        throw Error(ErrorTag::ResourceDenied,
                    fmt::format("the server knows {} sub-agents already (--max-subsystems)",
                                subsystems_.size()));
    }
    auto subsystem = ensure(id);
    subsystem->peer = peer;
    subsystem->controlsLock = false;
    subsystem->isExtended = message.ours.has_value();
    subsystem->instance = message.ours ? message.ours->instance : "";
    byRoute_.emplace(peer.route, subsystem);
    subsystem->link = std::make_unique<Link>(
        runtime_.loop, options_, id, *subsystem,
        Link::Handlers{
            [this, route = peer.route](std::string frame) {
                return router_.value().send(route, std::move(frame));
            },
            [this, id](const std::string& reason) { change(find(id), Cause::Doubt, {reason}); }});
    if (message.ours && message.ours->paced) subsystem->link->channel.pace();
    change(subsystem, Cause::Connect);
    return subsystem;
}

void Bus::tellEpoch(const Peer& peer, const Message& message, const ycontrol::Epoch& seen) {
    router_.value().send(
        peer.route, ycontrol::encode({message.id, MessageType::ServerResponse, options_.serverId,
                                      message.subsysId, ycontrol::EpochResponse{epoch}}));
    if (epoch.epoch && seen.store == epoch.store && seen.epoch > epoch.epoch)
        onLaterEpoch(seen.epoch.value_or(0));
}

void Bus::dispatch(const Peer& peer, const Message& message) {
    if (const auto* seen = message.as<ycontrol::EpochRequest>())
        return tellEpoch(peer, message, *seen);
    try {
        const auto subsystem = admit(peer, message);
        if (!subsystem) return;
        if (const auto* failure = message.as<ycontrol::Failure>();
            failure != nullptr && message.type == MessageType::BusError) {
            subsystem->lastError = {subsystem->id + " reports",
                                    ": " + base::printable(failure->message.substr(0, 1000))};
            return log::warning("{}", subsystem->lastError.text());
        }
        if (message.type != MessageType::SubsysRequest &&
            message.type != MessageType::SubsysEvent) {
            throw Error(ErrorTag::MalformedMessage,
                        "a sub-agent sends only subsys-request, subsys-response and subsys-event");
        }
        if (message.isDbApi && message.type == MessageType::SubsysRequest)
            return handlers_.dbApi(subsystem, message);
        auto answer = handlers_.message(subsystem, message);
        if (message.type == MessageType::SubsysRequest)
            subsystem->link->send(MessageType::ServerResponse, std::move(answer), message.id);
    } catch (const Error& error) {
        refuse(peer, message, error);
    }
}

}  // namespace backplane::server
