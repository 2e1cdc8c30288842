#pragma once

// What the router and the dealer share. Only they include ZeroMQ's headers.

#include <atomic>
#include <zmq.hpp>

#include "ycontrol/wire/sockets.hpp"

namespace backplane::ycontrol {

/// Feeds a socket's input to the event loop. ZMQ_FD is edge-triggered and any call on the socket
/// may swallow an edge, so poke() must follow each send.
class SocketPump {
public:
    /// `takeOne` handles one message and returns false if none was waiting. It may destroy the
    /// pump.
    SocketPump(base::Loop& loop, zmq::socket_t& socket, std::function<bool()> takeOne);
    void poke();

private:
    void await();
    void drain();

    base::Loop& loop_;
    base::Watch watch_;
    std::shared_ptr<std::function<bool()>> takeOne_;
    bool poked_ = false;
};

using QueuedBytes = std::shared_ptr<std::atomic<std::size_t>>;

/// A frame that counts in `queued` until ZeroMQ has written it.
[[nodiscard]] zmq::message_t counted(std::string bytes, QueuedBytes queued);

struct MonitorEvent {
    std::uint16_t kind;
    int descriptor;
};

/// Returns the socket on which these events of `socket` arrive.
[[nodiscard]] zmq::socket_t monitor(zmq::context_t& context, zmq::socket_t& socket, int events);
[[nodiscard]] std::optional<MonitorEvent> nextEvent(zmq::socket_t& monitor);
/// Reads a frame without waiting. A signal does not disturb it.
[[nodiscard]] bool receiveFrame(zmq::socket_t& socket, zmq::message_t& frame);
/// Sends a frame without waiting. False if the socket cannot take it.
[[nodiscard]] bool sendFrame(zmq::socket_t& socket, zmq::message_t frame, bool more = false);
void configure(zmq::socket_t& socket, const SocketOptions& options);

}  // namespace backplane::ycontrol
