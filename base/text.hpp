#pragma once

#include <chrono>
#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace backplane::base {

using Time = std::chrono::time_point<std::chrono::system_clock, std::chrono::microseconds>;

[[nodiscard]] std::string_view trim(std::string_view text);
/// The non-empty parts between separators.
[[nodiscard]] std::vector<std::string> split(std::string_view text, char separator);
[[nodiscard]] std::string join(const std::vector<std::string>& parts, std::string_view separator);
[[nodiscard]] std::optional<std::uint64_t> toNumber(std::string_view text);
/// Changes ASCII letters alone.
[[nodiscard]] std::string lowerCase(std::string_view text);
/// A YANG identifier of at most 64 characters.
[[nodiscard]] bool isName(std::string_view text);

/// Bytes in the UTF-8 character that starts `text`, or 0 if XML 1.0 cannot carry it.
[[nodiscard]] std::size_t characterLength(std::string_view text);
/// Offset of the first character that XML 1.0 cannot carry, or npos.
[[nodiscard]] std::size_t findBadCharacter(std::string_view text);
/// With control characters and broken UTF-8 spelled as \xNN.
[[nodiscard]] std::string printable(std::string_view text);
/// In quotes and cut to a length that suits a message.
[[nodiscard]] std::string inQuotes(std::string_view text);

/// "; did you mean X?" for the nearest spelling, or nothing if none is near.
[[nodiscard]] std::string suggest(std::string_view typed, const std::vector<std::string>& known);

/// Undoes the %XX of RFC 3986. Returns nothing if one is malformed.
[[nodiscard]] std::optional<std::string> percentDecoded(std::string_view text);

/// Converts text marked or recognisable as UTF-16 or UTF-32, and drops a byte-order mark.
/// Returns nothing if the text needs neither.
[[nodiscard]] std::optional<std::string> fromUnicode(std::string_view bytes);
[[nodiscard]] std::string readFile(const std::filesystem::path& file);

/// Hexadecimal text from the system's random source.
[[nodiscard]] std::string randomToken();

[[nodiscard]] Time now();
/// True if the day at the start of the text exists, and so do its time and its offset, if it has
/// them: RFC 3339 section 5.7.
[[nodiscard]] bool isRealDate(std::string_view text);
/// RFC 3339, in UTC.
[[nodiscard]] std::string formatTime(Time time);
[[nodiscard]] std::optional<Time> parseTime(std::string_view text);

}  // namespace backplane::base
