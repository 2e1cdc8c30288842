#include "subagent/sdk/uplink.hpp"

#include <algorithm>

#include "base/log.hpp"

namespace backplane::sil {
namespace {

using namespace std::chrono_literals;
using ycontrol::Message;
using ycontrol::MessageType;

constexpr auto pollInterval = 2ms;

/// Calls keep their place, and so does all that changes the connection or the modules.
bool mayInterruptRead(const Message& message) {
    using namespace ycontrol;
    return (message.type == MessageType::ServerRequest ||
            message.type == MessageType::ServerEvent) &&
           message.as<RpcRequest>() == nullptr && message.as<ActionRequest>() == nullptr &&
           message.as<LoadEvent>() == nullptr && message.as<ShutdownEvent>() == nullptr;
}

}  // namespace

Uplink::Uplink(base::Loop& loop, std::string subsystem, const ycontrol::SocketOptions& options,
               std::string serverKey, Handlers handlers)
    : loop_(loop),
      subsystem_(std::move(subsystem)),
      handlers_(std::move(handlers)),
      servers_(loop, subsystem_, options, std::move(serverKey),
               {[this] {
                    channel_.emplace(
                        MessageType::SubsysEvent, subsystem_, SIZE_MAX,
                        [this](std::string frame) { return servers_.send(std::move(frame)); });
                    handlers_.connected();
                },
                [this](std::string_view frame) {
                    take(frame);
                    serveWaiting();
                },
                [this] {
                    channel_.reset();
                    interval_.reset();
                    reads_.clear();
                    others_.clear();
                    handlers_.disconnected();
                }}) {}

void Uplink::pace(base::Duration interval) {
    interval_ = interval;
    channel_.value().pace();
}

std::uint32_t Uplink::send(MessageType type, ycontrol::Body body,
                           std::optional<Message::Sender> sender, std::uint32_t id) {
    if (id == 0) id = lastId_ = lastId_ % UINT32_MAX + 1;
    const bool isSent =
        channel_ && channel_->send(ycontrol::encode(
                        {id, type, serverId, subsystem_, std::move(body), std::move(sender)}));
    return isSent ? id : 0;
}

void Uplink::take(std::string_view frame) {
    Message message;
    try {
        if (!channel_ || isBroken_ || !channel_->receive(frame, message, model::noLimits)) return;
        ycontrol::unpack(message, model::noLimits);
    } catch (const base::Error& error) {
        log::error("a message from the server is malformed: {}", error.describe());
        isBroken_ = true;
        return;
    }
    if (message.as<ycontrol::EpochResponse>() != nullptr) return;
    (message.as<ycontrol::GetRequest>() != nullptr ? reads_ : others_)
        .push_back(std::move(message));
}

void Uplink::poll() {
    lastPoll_ = base::Clock::now();
    while (const auto frame = servers_.receive({})) {
        take(*frame);
        serveLater();
    }
}

void Uplink::serveLater() {
    if (std::exchange(isPosted_, true)) return;
    loop_.post([this] {
        isPosted_ = false;
        serveWaiting();
    });
}

void Uplink::serve(std::deque<Message>& queue) {
    const auto message = std::move(queue.front());
    queue.pop_front();
    serving_.push_back(&message);
    lastReport_ = lastPoll_ = base::Clock::now();
    // The server must know that it is not the reads that hold this one up.
    if (interval_ && message.type == MessageType::ServerRequest && &queue == &others_ &&
        (serving_.size() > 1 || !reads_.empty()))
        send(MessageType::SubsysEvent, ycontrol::Progress{message.id});
    handlers_.message(message);
    serving_.pop_back();
}

/// One read at a time, so that timers and the rest have their turns.
void Uplink::serveWaiting() {
    if (!reads_.empty()) poll();
    while (!others_.empty() && !isBroken_) serve(others_);
    if (std::exchange(isBroken_, false)) return reconnect(1s);
    if (reads_.empty() || isBackedUp()) return;
    serve(reads_);
    if (!reads_.empty()) serveLater();
}

void Uplink::report(std::size_t done, std::size_t total) {
    if (serving_.empty()) return;
    const auto now = base::Clock::now();
    if (interval_ && now - lastReport_ >= *interval_) {
        lastReport_ = now;
        send(MessageType::SubsysEvent,
             ycontrol::Progress{serving_.back()->id, std::uint32_t(done), std::uint32_t(total)});
    }
    if (now - lastPoll_ >= pollInterval) poll();
}

void Uplink::progress(std::size_t done, std::size_t total) {
    report(done, total);
    if (serving_.empty()) return;
    const auto& current = *serving_.back();
    while (current.as<ycontrol::GetRequest>() != nullptr && !others_.empty() &&
           mayInterruptRead(others_[0]))
        serve(others_);
}

std::optional<Message> Uplink::await(std::uint32_t id, base::Duration limit) {
    const auto isAnswer = [&](const Message& message) {
        return message.type == MessageType::ServerResponse && message.id == id;
    };
    serveLater();
    while (const auto frame = servers_.receive(limit)) {
        take(*frame);
        if (others_.empty() || !isAnswer(others_.back())) continue;
        auto answer = std::move(others_.back());
        others_.pop_back();
        return answer;
    }
    return std::nullopt;
}

}  // namespace backplane::sil
