#include "server/pair/note.hpp"

#include "base/text.hpp"

namespace backplane::server {
namespace {

constexpr std::size_t pieceBytes = std::size_t(32) << 10U;
constexpr std::size_t maxFrameBytes = std::size_t(1) << 20U;
constexpr std::size_t windowBytes = 16 * pieceBytes;

/// The first byte of a frame.
enum FrameKind : char { Piece = 'P', LastPiece = 'L', Credit = 'C', End = 'E' };

base::Error malformedNote() { return {ErrorTag::MalformedMessage, "it sent a malformed note"}; }

/// A field is its length in decimal, a colon, and its bytes.
void appendField(std::string& out, std::string_view bytes) {
    ((out += std::to_string(bytes.size())) += ':') += bytes;
}

class FieldReader {
public:
    explicit FieldReader(std::string_view bytes) : rest_(bytes) {}

    std::string text() {
        const auto colon = rest_.find(':');
        const auto size = base::toNumber(rest_.substr(0, colon));
        if (colon == std::string_view::npos || !size || *size >= rest_.size() - colon)
            throw malformedNote();
        std::string field(rest_.substr(colon + 1, *size));
        rest_.remove_prefix(colon + 1 + *size);
        return field;
    }

    std::uint64_t number() {
        const auto value = base::toNumber(text());
        if (!value) throw malformedNote();
        return *value;
    }

    [[nodiscard]] bool isDone() const { return rest_.empty(); }

private:
    std::string_view rest_;
};

}  // namespace

std::string Facts::text(const std::string& name) const {
    const auto found = find(name);
    return found != end() ? found->second : "";
}

std::int64_t Facts::number(const std::string& name) const {
    return std::int64_t(base::toNumber(text(name)).value_or(0));
}

std::string Facts::toLines() const {
    std::string lines;
    for (const auto& [name, value] : *this) (((lines += name) += '=') += value) += '\n';
    return lines;
}

Facts Facts::fromLines(std::string_view lines) {
    Facts facts;
    for (const auto& line : base::split(lines, '\n')) {
        const auto equals = line.find('=');
        facts[line.substr(0, equals)] = base::printable(line.substr(equals + 1));
    }
    return facts;
}

std::string encodeNote(std::string_view kind, const Facts& facts,
                       std::span<const Store::Record> records) {
    std::string out;
    appendField(out, kind);
    appendField(out, std::to_string(facts.size()));
    for (const auto& [name, value] : facts) {
        appendField(out, name);
        appendField(out, value);
    }
    for (const auto& [commit, items] : records) {
        appendField(out, std::to_string(commit.id));
        for (const auto* text : {&commit.info, &commit.redo, &commit.undo}) appendField(out, *text);
        appendField(out, std::to_string(items.size()));
        for (const auto& [name, value] : items) {
            appendField(out, name);
            appendField(out, value ? "1" : "0");
            if (value) appendField(out, *value);
        }
    }
    return out;
}

Note Note::decode(std::string_view bytes) {
    FieldReader in(bytes);
    Note note{in.text()};
    for (auto left = in.number(); left > 0; --left) {
        auto& value = note.facts[in.text()];
        value = in.text();
    }
    while (!in.isDone()) {
        auto& [commit, items] = note.records.emplace_back();
        commit.id = std::int64_t(in.number());
        for (auto* text : {&commit.info, &commit.redo, &commit.undo}) *text = in.text();
        for (auto left = in.number(); left > 0; --left) {
            auto& value = items[in.text()];
            if (in.number() != 0) value = in.text();
        }
    }
    return note;
}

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
