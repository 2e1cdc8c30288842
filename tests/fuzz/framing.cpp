// However a stream is cut into reads, the same messages come out, and none is over the limit.

#include "base/framing.hpp"

#include <cstdint>
#include <cstdlib>
#include <vector>

#include "base/error.hpp"

namespace {

constexpr std::size_t limit = 200;

std::vector<std::string> messagesOf(std::string_view stream, std::size_t step, bool chunked) {
    backplane::base::Deframer deframer(limit);
    std::vector<std::string> messages;
    try {
        for (std::size_t at = 0; at < stream.size(); at += step) {
            deframer.feed(stream.substr(at, step));
            while (auto message = deframer.next()) {
                if (message->size() > limit) std::abort();
                messages.push_back(std::move(*message));
                deframer.setChunked(chunked);
            }
        }
    } catch (const backplane::base::Error& error) {
        if (error.message.empty()) std::abort();
    }
    return messages;
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    if (size < 2) return 0;
    const std::string_view stream(reinterpret_cast<const char*>(data) + 1, size - 1);
    const bool chunked = (data[0] & 1U) != 0;
    if (messagesOf(stream, 1 + data[0] / 8U, chunked) != messagesOf(stream, size, chunked))
        std::abort();
    return 0;
}
