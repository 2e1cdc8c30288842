#include "server/pair/pipe.hpp"

#include "base/text.hpp"
#include "server/pair/note.hpp"

namespace backplane::server {
namespace {

constexpr std::size_t pieceBytes = std::size_t(32) << 10U;
constexpr std::size_t maxFrameBytes = std::size_t(1) << 20U;
constexpr std::size_t windowBytes = 16 * pieceBytes;

/// The first byte of a frame.
enum FrameKind : char { Piece = 'P', LastPiece = 'L', Credit = 'C', End = 'E' };

}  // namespace

void Pipe::write(std::string note) {
    waiting_.push_back(std::move(note));
    flush();
}

void Pipe::end(const std::string& note) {
    waiting_.clear();
    send_(char(End) + note);
}

void Pipe::flush() {
    while (!waiting_.empty() && unpaid_ < windowBytes) {
        const auto piece = std::string_view(waiting_.front()).substr(offset_, pieceBytes);
        const bool isLast = offset_ + piece.size() == waiting_.front().size();
        // A connection that takes no more is gone, and its owner is about to hear so.
        if (!send_(std::string(1, isLast ? LastPiece : Piece).append(piece))) return;
        unpaid_ += piece.size();
        offset_ = isLast ? 0 : offset_ + piece.size();
        if (isLast) waiting_.pop_front();
    }
}

std::optional<std::string> Pipe::read(std::string_view frame) {
    if (frame.empty()) throw malformedNote();
    const char kind = frame[0];
    frame.remove_prefix(1);
    if (kind == End) return std::string(frame);
    if (kind == Credit) {
        unpaid_ -= std::min<std::size_t>(unpaid_, base::toNumber(frame).value_or(0));
        flush();
        return std::nullopt;
    }
    if ((kind != Piece && kind != LastPiece) || incoming_.size() + frame.size() > maxNoteBytes_)
        throw malformedNote();
    incoming_ += frame;
    if ((received_ += frame.size()) >= pieceBytes)
        send_(char(Credit) + std::to_string(std::exchange(received_, 0)));
    return kind == LastPiece ? std::optional(std::exchange(incoming_, {})) : std::nullopt;
}

ycontrol::SocketOptions replicationSocket(const Options& options) {
    const auto lease = double(options.pair.leaseTime);
    ycontrol::SocketOptions socket{lease / 4, lease, maxFrameBytes};
    socket.insecure = options.bus.insecure;
    if (!options.busKey.empty()) socket.keys = ycontrol::KeyPair::load(options.busKey);
    return socket;
}

}  // namespace backplane::server
