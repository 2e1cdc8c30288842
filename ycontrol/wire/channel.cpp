#include "ycontrol/wire/channel.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

namespace backplane::ycontrol {
namespace {

constexpr std::size_t pieceBytes = std::size_t(32) << 10U;
constexpr std::size_t smallestPieceBytes = pieceBytes / 16;
constexpr std::size_t windowBytes = 8 * pieceBytes;

bool continuesCharacter(char byte) { return (static_cast<unsigned char>(byte) & 0xC0U) == 0x80U; }

}  // namespace

bool Channel::send(std::string frame) {
    if (!isPaced_) return send_(std::move(frame));
    waiting_ += frame.size();
    queue_.push_back(std::move(frame));
    return pump();
}

std::string Channel::nextPiece() {
    auto& first = queue_.front();
    auto end = std::min(first.size(), sentOfFirst_ + (isQuick_ ? pieceBytes : smallestPieceBytes));
    // At most three bytes back, so that text that is not UTF-8 cannot stop the queue.
    for (int i = 0; i < 3 && end < first.size() && continuesCharacter(first[end]); ++i) --end;
    const bool more = end < first.size();
    waiting_ -= end - sentOfFirst_;
    auto frame = sentOfFirst_ == 0 && !more
                     ? std::move(first)
                     : encode({1, events_, "", subsystem_,
                               Piece{first.substr(sentOfFirst_, end - sentOfFirst_), more}});
    sentOfFirst_ = more ? end : 0;
    if (!more) queue_.pop_front();
    return frame;
}

bool Channel::pump() {
    while (!isBroken_ && !queue_.empty() && underWay_ < windowBytes) {
        auto frame = nextPiece();
        if (underWay_ < pieceBytes) creditDueSince_ = base::Clock::now();
        underWay_ += frame.size();
        isBroken_ = !send_(std::move(frame));
    }
    return !isBroken_;
}

bool Channel::receive(std::string_view frame, Message& message, const model::Limits& limits) {
    // A frame that does not decode has still used up the peer's window.
    const auto settle = [this] {
        if (!isPaced_ || owed_ < pieceBytes) return;
        send_(encode({1, events_, "", subsystem_, Credit{std::uint32_t(std::exchange(owed_, 0))}}));
    };
    owed_ += frame.size();
    try {
        decode(frame, message, limits);
    } catch (const base::Error&) {
        settle();
        throw;
    }
    if (const auto* credit = message.as<Credit>()) {
        owed_ -= frame.size();
        const auto now = base::Clock::now();
        isQuick_ = now - std::exchange(creditDueSince_, now) < std::chrono::milliseconds(250);
        underWay_ -= std::min<std::size_t>(underWay_, credit->bytes);
        pump();
        return false;
    }
    const auto* piece = message.as<Piece>();
    isPaced_ |= piece != nullptr;
    settle();
    if (piece == nullptr) return true;
    isTooLarge_ |= piece->text.size() > maxMessageBytes_ - pieces_.size();
    isTooLarge_ ? std::string().swap(pieces_) : void(pieces_ += piece->text);
    if (piece->more) return false;
    message = {.type = MessageType::SubsysResponse};
    if (std::exchange(isTooLarge_, false)) {
        throw base::Error(ErrorTag::TooBig,
                          fmt::format("a message has more than {} bytes (--max-bus-message-size)",
                                      maxMessageBytes_));
    }
    message.body = Piece{std::exchange(pieces_, {}), false};
    return true;
}

void unpack(Message& message, const model::Limits& limits) {
    auto* whole = std::get_if<Piece>(&message.body);
    if (whole == nullptr) return;
    const auto text = std::move(whole->text);
    message = {.type = MessageType::SubsysResponse};
    decode(text, message, limits);
}

}  // namespace backplane::ycontrol
