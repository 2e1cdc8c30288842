#include "ycontrol/wire/socket_pump.hpp"

#include <arpa/inet.h>

#include <cstring>

#include "base/error.hpp"
#include "base/text.hpp"

namespace backplane::ycontrol {
namespace {

// A busy peer gets this many messages handled before everything else has a turn.
constexpr int messagesPerTurn = 32;

int milliseconds(double count) { return static_cast<int>(count * 1000); }

}  // namespace

bool isLoopback(const std::string& host) {
    in_addr address{};
    return host == "localhost" || host == "lo" || host == "[::1]" ||
           (inet_pton(AF_INET, host.c_str(), &address) == 1 &&
            ntohl(address.s_addr) >> 24U == IN_LOOPBACKNET);
}

void checkEndpoint(const std::string& endpoint, const SocketOptions& options) {
    constexpr std::size_t schemeLength = 6;
    if (endpoint.starts_with("ipc://") && endpoint.size() > schemeLength) {
        if (endpoint[schemeLength] != '@' || options.insecure) return;
        throw base::Error(
            ErrorTag::OperationFailed,
            endpoint + " is an abstract socket, which no file permission guards; use a path");
    }
    const auto colon = endpoint.rfind(':');
    const auto port = base::toNumber(std::string_view(endpoint).substr(colon + 1)).value_or(0);
    if (!endpoint.starts_with("tcp://") || colon <= schemeLength || port == 0 ||
        port > UINT16_MAX) {
        throw base::Error(ErrorTag::OperationFailed, "the endpoint " + base::inQuotes(endpoint) +
                                                         " is not ipc://PATH or tcp://HOST:PORT");
    }
    if (options.keys || options.insecure ||
        isLoopback(endpoint.substr(schemeLength, colon - schemeLength)))
        return;
    throw base::Error(ErrorTag::OperationFailed,
                      endpoint +
                          " is not on loopback, so it needs keys; make them with "
                          "backplane keygen, or give --insecure-bus");
}

SocketPump::SocketPump(base::Loop& loop, zmq::socket_t& socket, std::function<bool()> takeOne)
    : loop_(loop),
      watch_(loop, socket.get(zmq::sockopt::fd)),
      takeOne_(std::make_shared<std::function<bool()>>(std::move(takeOne))) {
    await();
    poke();
}

void SocketPump::await() {
    watch_.whenReadable([this] {
        const std::weak_ptr alive(takeOne_);
        drain();
        if (!alive.expired()) await();
    });
}

void SocketPump::poke() {
    if (std::exchange(poked_, true)) return;
    loop_.post([this, alive = std::weak_ptr(takeOne_)] {
        if (!alive.expired() && poked_) drain();
    });
}

void SocketPump::drain() {
    const std::weak_ptr alive(takeOne_);
    const auto takeOne = *takeOne_;
    // Sends from inside the loop below need no poke, since it reads on until nothing is left.
    poked_ = true;
    bool more = true;
    for (int i = 0; i < messagesPerTurn && more; ++i) {
        more = takeOne();
        if (alive.expired()) return;
    }
    poked_ = false;
    if (more) poke();
}

zmq::message_t counted(std::string bytes, QueuedBytes queued) {
    using Held = std::pair<std::string, QueuedBytes>;
    *queued += bytes.size();
    auto* held = new Held(std::move(bytes), std::move(queued));
    const auto release = [](void* /*data*/, void* hint) {
        const std::unique_ptr<Held> written(static_cast<Held*>(hint));
        *written->second -= written->first.size();
    };
    return {held->first.data(), held->first.size(), release, held};
}

zmq::socket_t monitor(zmq::context_t& context, zmq::socket_t& socket, int events) {
    const auto address = "inproc://monitor-" + base::randomToken();
    if (zmq_socket_monitor(socket.handle(), address.c_str(), events) != 0) throw zmq::error_t();
    zmq::socket_t listener(context, zmq::socket_type::pair);
    listener.set(zmq::sockopt::linger, 0);
    listener.set(zmq::sockopt::rcvhwm, 0);
    listener.connect(address);
    return listener;
}

std::optional<MonitorEvent> nextEvent(zmq::socket_t& monitor) {
    zmq::message_t frame;
    if (!receiveFrame(monitor, frame)) return std::nullopt;
    MonitorEvent event{};
    std::memcpy(&event.kind, frame.data(), sizeof event.kind);
    std::memcpy(&event.descriptor, frame.data<char>() + sizeof event.kind, sizeof event.descriptor);
    while (frame.more() && receiveFrame(monitor, frame)) {
    }
    return event;
}

bool receiveFrame(zmq::socket_t& socket, zmq::message_t& frame) {
    while (zmq_msg_recv(frame.handle(), socket.handle(), ZMQ_DONTWAIT) < 0) {
        if (zmq_errno() != EINTR) return false;
    }
    return true;
}

bool sendFrame(zmq::socket_t& socket, zmq::message_t frame, bool more) {
    while (zmq_msg_send(frame.handle(), socket.handle(), ZMQ_DONTWAIT | (more ? ZMQ_SNDMORE : 0)) <
           0) {
        if (zmq_errno() != EINTR) return false;
    }
    return true;
}

void configure(zmq::socket_t& socket, const SocketOptions& options) {
    socket.set(zmq::sockopt::linger, 200);
    // A full queue hides heartbeats, and aborts the process if the peer then closes (libzmq issue
    // 4364). So the limits are in bytes, and our own.
    socket.set(zmq::sockopt::sndhwm, 0);
    socket.set(zmq::sockopt::rcvhwm, 0);
    socket.set(zmq::sockopt::heartbeat_ivl, milliseconds(options.heartbeatInterval));
    socket.set(zmq::sockopt::heartbeat_timeout, milliseconds(options.heartbeatTimeout));
    socket.set(zmq::sockopt::handshake_ivl, milliseconds(options.heartbeatTimeout + 2));
    socket.set(zmq::sockopt::connect_timeout, milliseconds(options.heartbeatTimeout));
}

}  // namespace backplane::ycontrol
