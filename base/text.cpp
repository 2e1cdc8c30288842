#include "base/text.hpp"

#include <fmt/core.h>
#include <iconv.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <charconv>
#include <cstdio>
#include <ctime>
#include <memory>
#include <numeric>
#include <random>
#include <system_error>

#include "base/error.hpp"

namespace backplane::base {
namespace {

using namespace std::string_view_literals;

bool isDigit(char c) { return c >= '0' && c <= '9'; }

std::string convert(std::string_view bytes, const char* encoding) {
    const std::unique_ptr<void, int (*)(iconv_t)> codec(iconv_open("UTF-8", encoding), iconv_close);
    std::string text(bytes.size() * 2, '\0');
    char* in = const_cast<char*>(bytes.data());
    char* out = text.data();
    std::size_t inLeft = bytes.size();
    std::size_t outLeft = text.size();
    iconv(codec.get(), &in, &inLeft, &out, &outLeft);
    text.resize(text.size() - outLeft);
    if (inLeft != 0) {
        Error error(ErrorTag::MalformedMessage, fmt::format("the text is not valid {}", encoding));
        error.line = 1 + static_cast<unsigned>(std::ranges::count(text, '\n'));
        throw std::move(error);
    }
    return text;
}

const char* wideEncoding(std::string_view bytes) {
    if (bytes.size() < 4) return nullptr;
    if (bytes.substr(2, 2) == "\0\0"sv && bytes[0] != 0) return "UTF-32LE";
    if (bytes.starts_with("\0\0"sv)) return "UTF-32BE";
    if (bytes.starts_with("\xFF\xFE") || bytes[1] == 0) return "UTF-16LE";
    if (bytes.starts_with("\xFE\xFF") || bytes[0] == 0) return "UTF-16BE";
    return nullptr;
}

}  // namespace

std::string_view trim(std::string_view text) {
    const auto blank = [](char c) { return c == ' ' || c == '\n' || c == '\t' || c == '\r'; };
    while (!text.empty() && blank(text.front())) text.remove_prefix(1);
    while (!text.empty() && blank(text.back())) text.remove_suffix(1);
    return text;
}

std::vector<std::string> split(std::string_view text, char separator) {
    std::vector<std::string> parts;
    while (!text.empty()) {
        const auto end = std::min(text.find(separator), text.size());
        if (end != 0) parts.emplace_back(text.substr(0, end));
        text.remove_prefix(std::min(end + 1, text.size()));
    }
    return parts;
}

std::string join(const std::vector<std::string>& parts, std::string_view separator) {
    std::string text;
    for (const auto& part : parts) text.append(&part == parts.data() ? "" : separator).append(part);
    return text;
}

std::optional<std::uint64_t> toNumber(std::string_view text) {
    text = trim(text);
    std::uint64_t number = 0;
    const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number);
    if (error != std::errc() || end != text.data() + text.size()) return std::nullopt;
    return number;
}

std::string lowerCase(std::string_view text) {
    std::string lower(text);
    for (char& c : lower) c = c >= 'A' && c <= 'Z' ? char(c - 'A' + 'a') : c;
    return lower;
}

bool isName(std::string_view text) {
    const auto starts = [](char c) {
        return c == '_' || (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z');
    };
    return !text.empty() && text.size() <= 64 && starts(text[0]) &&
           std::ranges::all_of(
               text, [&](char c) { return starts(c) || isDigit(c) || c == '-' || c == '.'; });
}

std::size_t characterLength(std::string_view text) {
    const auto lead = static_cast<unsigned char>(text[0]);
    if (lead < 0x80) return lead >= 0x20 || lead == '\t' || lead == '\n' || lead == '\r' ? 1 : 0;
    const std::size_t length = lead >= 0xF0 ? 4 : lead >= 0xE0 ? 3 : 2;
    if (lead < 0xC2 || lead > 0xF4 || text.size() < length) return 0;
    std::uint32_t code = lead & (0x7FU >> length);
    for (const char next : text.substr(1, length - 1)) {
        if ((static_cast<unsigned char>(next) & 0xC0U) != 0x80) return 0;
        code = code << 6U | (static_cast<unsigned char>(next) & 0x3FU);
    }
    static constexpr std::array<std::uint32_t, 5> lowest{0, 0, 0x80, 0x800, 0x10000};
    const bool excluded = (code >= 0xD800 && code <= 0xDFFF) || code == 0xFFFE || code == 0xFFFF;
    return code >= lowest.at(length) && code <= 0x10FFFF && !excluded ? length : 0;
}

std::size_t findBadCharacter(std::string_view text) {
    for (std::size_t at = 0; at < text.size();) {
        const auto length = characterLength(text.substr(at));
        if (length == 0) return at;
        at += length;
    }
    return std::string_view::npos;
}

std::string printable(std::string_view text) {
    std::string out;
    while (!text.empty()) {
        auto length = characterLength(text);
        const auto lead = static_cast<unsigned char>(text[0]);
        const bool c1 = length == 2 && lead == 0xC2 && static_cast<unsigned char>(text[1]) < 0xA0;
        if (length == 0 || lead < 0x20 || lead == 0x7F || c1) {
            out += fmt::format("\\x{:02x}", lead);
            length = 1;
        } else {
            out += text.substr(0, length);
        }
        text.remove_prefix(length);
    }
    return out;
}

std::string inQuotes(std::string_view text) {
    std::size_t length = std::min<std::size_t>(text.size(), 200);
    while (length > 0 && length < text.size() && (text[length] & 0xC0) == 0x80) --length;
    return fmt::format("\"{}{}\"", text.substr(0, length), length < text.size() ? "..." : "");
}

/// The insertions, deletions, changes and swaps of neighbours that lead from one to the other.
static std::size_t distance(std::string_view from, std::string_view to) {
    std::vector<std::size_t> row(from.size() + 1);
    std::iota(row.begin(), row.end(), 0);
    auto above = row;
    for (std::size_t j = 0; j < to.size(); ++j) {
        const auto twoAbove = std::exchange(above, row);
        ++row[0];
        for (std::size_t i = 0; i < from.size(); ++i) {
            row[i + 1] =
                std::min({above[i] + (from[i] == to[j] ? 0 : 1), above[i + 1] + 1, row[i] + 1});
            if (i != 0 && j != 0 && from[i] == to[j - 1] && from[i - 1] == to[j])
                row[i + 1] = std::min(row[i + 1], twoAbove[i - 1] + 1);
        }
    }
    return row.back();
}

std::string suggest(std::string_view typed, const std::vector<std::string>& known) {
    constexpr std::size_t longest = 128;
    if (typed.size() > longest) return "";
    const std::string* nearest = nullptr;
    auto fewest = typed.size() / 3 + 2;
    for (const auto& word : known) {
        if (const auto edits = distance(typed, word); edits < fewest)
            std::tie(fewest, nearest) = std::pair(edits, &word);
    }
    return nearest != nullptr ? "; did you mean " + *nearest + "?" : "";
}

std::optional<std::string> percentDecoded(std::string_view text) {
    std::string out;
    for (std::size_t at = 0; at < text.size(); ++at) {
        auto byte = static_cast<unsigned char>(text[at]);
        if (byte == '%') {
            const auto digits = text.substr(at + 1, 2);
            if (digits.size() != 2 ||
                std::from_chars(digits.begin(), digits.end(), byte, 16).ptr != digits.end())
                return std::nullopt;
            at += 2;
        }
        out += static_cast<char>(byte);
    }
    return out;
}

std::optional<std::string> fromUnicode(std::string_view bytes) {
    constexpr auto mark = "\xEF\xBB\xBF"sv;
    const char* encoding = wideEncoding(bytes);
    if (encoding == nullptr && !bytes.starts_with(mark)) return std::nullopt;
    std::string text = encoding != nullptr ? convert(bytes, encoding) : std::string(bytes);
    while (text.starts_with(mark)) text.erase(0, mark.size());
    return text;
}

std::string readFile(const std::filesystem::path& file) {
    const std::unique_ptr<FILE, int (*)(FILE*)> in(std::fopen(file.c_str(), "rbe"), std::fclose);
    std::string bytes;
    std::array<char, 65536> block{};
    while (in && std::feof(in.get()) == 0 && std::ferror(in.get()) == 0) {
        bytes.append(block.data(), std::fread(block.data(), 1, block.size(), in.get()));
    }
    if (!in || std::ferror(in.get()) != 0) {
        throw Error(ErrorTag::OperationFailed, fmt::format("cannot read {}: {}", file.string(),
                                                           std::generic_category().message(errno)));
    }
    return bytes;
}

std::string randomToken() {
    std::random_device source("/dev/urandom");
    return fmt::format("{:08x}{:08x}{:08x}{:08x}", source(), source(), source(), source());
}

Time now() { return std::chrono::time_point_cast<Time::duration>(Time::clock::now()); }

std::string formatTime(Time time) {
    const auto whole = std::chrono::floor<std::chrono::seconds>(time);
    const std::time_t seconds = whole.time_since_epoch().count();
    std::tm parts{};
    gmtime_r(&seconds, &parts);
    return fmt::format("{:04}-{:02}-{:02}T{:02}:{:02}:{:02}.{:06}Z", parts.tm_year + 1900,
                       parts.tm_mon + 1, parts.tm_mday, parts.tm_hour, parts.tm_min, parts.tm_sec,
                       (time - whole).count());
}

bool isRealDate(std::string_view text) {
    constexpr unsigned none = 10'000;
    const auto field = [&](std::size_t at, std::size_t size) {
        const auto digits = text.substr(std::min(at, text.size()), size);
        return unsigned(digits.size() == size ? toNumber(digits).value_or(none) : none);
    };
    const auto isTime = [&](std::size_t at) { return field(at, 2) < 24 && field(at + 3, 2) < 60; };
    if (std::max({field(0, 4), field(5, 2), field(8, 2)}) == none) return false;
    const auto offset = text.find_first_of("+-", 10);
    return (std::chrono::year(int(field(0, 4))) / int(field(5, 2)) / int(field(8, 2))).ok() &&
           (text.find('T') != 10 || (isTime(11) && field(17, 2) <= 60)) &&
           (offset == std::string_view::npos || isTime(offset + 1));
}

std::optional<Time> parseTime(std::string_view text) {
    const std::string whole(trim(text));
    if (!isRealDate(whole)) return std::nullopt;
    std::tm parts{};
    const char* end = strptime(whole.c_str(), "%Y-%m-%dT%H:%M:%S", &parts);
    if (end == nullptr) return std::nullopt;
    std::string_view rest(end);
    Time time{std::chrono::seconds(timegm(&parts))};
    if (rest.starts_with('.')) {
        rest.remove_prefix(1);
        for (long scale = 100000; !rest.empty() && isDigit(rest[0]); scale /= 10) {
            time += std::chrono::microseconds((rest[0] - '0') * scale);
            rest.remove_prefix(1);
        }
    }
    if (rest == "Z") return time;
    if (rest.size() != 6 || (rest[0] != '+' && rest[0] != '-') || rest[3] != ':') return {};
    const auto hours = toNumber(rest.substr(1, 2));
    const auto minutes = toNumber(rest.substr(4));
    if (!hours || !minutes) return std::nullopt;
    const std::chrono::minutes offset(static_cast<long>(*hours * 60 + *minutes));
    return rest[0] == '+' ? time - offset : time + offset;
}

}  // namespace backplane::base
