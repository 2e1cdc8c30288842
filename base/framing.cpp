#include "base/framing.hpp"

#include <fmt/core.h>

#include "base/error.hpp"
#include "base/text.hpp"

namespace backplane::base {
namespace {

constexpr std::string_view delimiter = "]]>]]>";
constexpr std::string_view padding = " \t\r\n";
constexpr std::size_t longestChunkHeader = 13;

Error badChunk(std::string_view text) {
    return {
        ErrorTag::MalformedMessage,
        fmt::format("expected a chunk's header, as in \\n#123\\n, at {}; both sides said base:1.1",
                    inQuotes(text.substr(0, 20)))};
}

}  // namespace

void Deframer::feed(std::string_view bytes) {
    input_.erase(0, std::exchange(read_, 0));
    input_ += bytes;
}

void Deframer::requireRoom(std::size_t bytes) const {
    if (bytes > limit_)
        throw Error(ErrorTag::TooBig,
                    fmt::format("a message is larger than {} bytes (--max-message-size)", limit_));
}

std::optional<std::string> Deframer::next() {
    if (isChunked_) return *isChunked_ ? nextChunked() : nextDelimited();
    read_ = std::min(input_.find_first_not_of(padding, read_), input_.size());
    if (read_ == input_.size()) return std::nullopt;
    isChunked_ = input_[read_] == '#';
    return next();
}

std::optional<std::string> Deframer::nextDelimited() {
    const auto rest = std::string_view(input_).substr(read_);
    const auto end = rest.find(delimiter, searched_);
    if (end == std::string_view::npos) {
        searched_ = rest.size() - std::min(rest.size(), delimiter.size() - 1);
        requireRoom(searched_);
        return std::nullopt;
    }
    requireRoom(end);
    searched_ = 0;
    if (read_ == 0 && end + delimiter.size() == input_.size()) {
        input_.resize(end);
        return std::exchange(input_, {});
    }
    read_ += end + delimiter.size();
    return std::string(rest.substr(0, end));
}

std::optional<std::string> Deframer::nextChunked() {
    for (;;) {
        const auto data = std::string_view(input_).substr(read_, chunkLeft_);
        message_ += data;
        read_ += data.size();
        chunkLeft_ -= data.size();
        read_ = std::min(chunkLeft_ == 0 ? input_.find_first_not_of(padding, read_) : read_,
                         input_.size());
        const auto rest = std::string_view(input_).substr(read_, longestChunkHeader);
        if (rest.empty()) return std::nullopt;
        const auto end = rest.find('\n');
        if (rest[0] != '#' || (end == std::string_view::npos && rest.size() == longestChunkHeader))
            throw badChunk(rest);
        if (end == std::string_view::npos) return std::nullopt;
        const auto word = trim(rest.substr(1, end - 1));
        read_ += end + 1;
        if (word == "#") return std::exchange(message_, {});
        chunkLeft_ = toNumber(word).value_or(0);
        if (chunkLeft_ == 0 || word[0] == '0') throw badChunk(rest);
        requireRoom(message_.size() + chunkLeft_);
        if (message_.empty()) message_.reserve(chunkLeft_);
    }
}

std::string frameHead(std::size_t size, bool chunked) {
    return chunked ? fmt::format("\n#{}\n", size) : "";
}

std::string frameTail(bool chunked) { return std::string(chunked ? "\n##\n" : delimiter); }

}  // namespace backplane::base
