#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace backplane::base {

/// Splits a byte stream into NETCONF messages (RFC 6242 section 4).
class Deframer {
public:
    explicit Deframer(std::size_t maxMessageBytes) : limit_(maxMessageBytes) {}

    void feed(std::string_view bytes);
    /// The next whole message. Throws an Error after which the stream cannot be read on.
    /// The first message, the hello, may come in either framing.
    [[nodiscard]] std::optional<std::string> next();
    void setChunked(bool chunked) { isChunked_ = chunked; }

private:
    std::optional<std::string> nextDelimited();
    std::optional<std::string> nextChunked();
    void requireRoom(std::size_t bytes) const;

    std::size_t limit_;
    std::optional<bool> isChunked_;
    std::string input_;
    std::size_t read_ = 0;      ///< Bytes of the input that have been dealt with.
    std::size_t searched_ = 0;  ///< Bytes after those that hold no delimiter.
    std::string message_;
    std::size_t chunkLeft_ = 0;
};

/// What goes before and after a message of that size.
[[nodiscard]] std::string frameHead(std::size_t size, bool chunked);
[[nodiscard]] std::string frameTail(bool chunked);

}  // namespace backplane::base
