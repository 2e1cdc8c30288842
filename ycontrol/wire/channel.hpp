#pragma once

#include <deque>
#include <functional>

#include "base/loop.hpp"
#include "ycontrol/wire/messages.hpp"

namespace backplane::ycontrol {

/// One end of one connection. Between paced peers it sends a large message in pieces, and never
/// has more than a window of bytes under way. So heartbeats wait behind little, a narrow link shows
/// its progress, and ZeroMQ's own queues stay short.
class Channel {
public:
    /// Hands a frame to the socket. False if the peer is gone.
    using Send = std::function<bool(std::string frame)>;

    /// `events` is the type of this side's events, and `maxMessageBytes` bounds what it receives.
    Channel(MessageType events, std::string subsystem, std::size_t maxMessageBytes, Send send)
        : events_(events),
          subsystem_(std::move(subsystem)),
          maxMessageBytes_(maxMessageBytes),
          send_(std::move(send)) {}

    /// The peer has said that it is paced. Its first piece says so too.
    void pace() { isPaced_ = true; }
    [[nodiscard]] bool isPaced() const { return isPaced_; }

    /// Messages arrive in the order in which they were sent. False if the peer is gone.
    bool send(std::string frame);
    /// Decodes a frame, or throws as decode() does. Returns false if it only served the channel.
    /// A message that came in pieces is given as one Piece, for unpack().
    bool receive(std::string_view frame, Message& message, const model::Limits& limits);

    /// Bytes that wait for credit.
    [[nodiscard]] std::size_t waiting() const { return waiting_; }

private:
    bool pump();
    [[nodiscard]] std::string nextPiece();

    MessageType events_;
    std::string subsystem_;
    std::size_t maxMessageBytes_;
    Send send_;
    bool isPaced_ = false;
    bool isBroken_ = false;  ///< A frame was lost, so that nothing may follow it.
    bool isQuick_ = false;   ///< Credit comes soon, so a large piece holds up no heartbeat.
    base::Clock::time_point creditDueSince_{};
    std::deque<std::string> queue_;
    std::size_t sentOfFirst_ = 0;
    std::size_t waiting_ = 0;
    std::size_t underWay_ = 0;
    std::size_t owed_ = 0;  ///< Bytes taken, for which the peer has no credit yet.
    std::string pieces_;
    bool isTooLarge_ = false;  ///< The message that is arriving.
};

/// Decodes the text of a Piece in its place, or throws as decode() does. Other messages stay.
void unpack(Message& message, const model::Limits& limits);

}  // namespace backplane::ycontrol
