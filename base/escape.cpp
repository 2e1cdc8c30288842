#include "base/escape.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "base/text.hpp"

namespace backplane::base {
namespace {

using Replacements = std::array<const char*, 256>;

constexpr Replacements xmlText = [] {
    Replacements table{};
    table['<'] = "&lt;";
    table['>'] = "&gt;";
    table['&'] = "&amp;";
    table['\r'] = "&#13;";
    return table;
}();

constexpr Replacements xmlAttribute = [] {
    auto table = xmlText;
    table['"'] = "&quot;";
    table['\n'] = "&#10;";
    table['\t'] = "&#9;";
    return table;
}();

constexpr Replacements xmlTextOfManyQuotes = [] {
    auto table = xmlText;
    table['='] = "&#61;";
    return table;
}();

constexpr Replacements json = [] {
    Replacements table{};
    table['"'] = "\\\"";
    table['\\'] = "\\\\";
    table['\n'] = "\\n";
    table['\r'] = "\\r";
    table['\t'] = "\\t";
    return table;
}();

void append(std::string& out, std::string_view text, const Replacements& table) {
    std::size_t start = 0;
    for (std::size_t at = 0; at < text.size();) {
        const auto byte = static_cast<unsigned char>(text[at]);
        const char* replacement = table[byte];
        const std::size_t length =
            byte >= 0x20 && byte < 0x80 ? 1 : characterLength(text.substr(at));
        if (replacement == nullptr && length != 0) {
            at += length;
            continue;
        }
        out.append(text, start, at - start).append(length != 0 ? replacement : "\xEF\xBF\xBD");
        start = ++at;
    }
    out.append(text, start);
}

}  // namespace

void appendXmlText(std::string& out, std::string_view text) {
    // Agents and clients of release 0.1.0 take an = before this many quotes for a crowded tag.
    constexpr std::ptrdiff_t manyQuotes = 2000;
    const auto isQuote = [](char c) { return c == '"' || c == '\''; };
    const bool hasMany =
        std::ssize(text) >= manyQuotes && std::ranges::count_if(text, isQuote) >= manyQuotes;
    append(out, text, hasMany ? xmlTextOfManyQuotes : xmlText);
}

void appendXmlAttribute(std::string& out, std::string_view name, std::string_view value) {
    out.append(" ").append(name).append("=\"");
    append(out, value, xmlAttribute);
    out += '"';
}

void appendJsonString(std::string& out, std::string_view text) {
    out += '"';
    append(out, text, json);
    out += '"';
}

std::string xmlLeaf(std::string_view name, std::string_view text) {
    std::string content;
    appendXmlText(content, text);
    return xmlElement(name, content);
}

std::string xmlElement(std::string_view name, std::string_view content, std::string_view ns) {
    std::string out = "<";
    out.reserve(content.size() + 2 * name.size() + ns.size() + 16);
    out += name;
    if (!ns.empty()) appendXmlAttribute(out, "xmlns", ns);
    if (content.empty()) {
        out += "/>";
    } else {
        out.append(">").append(content).append("</").append(name).append(">");
    }
    return out;
}

std::string xpathLiteral(std::string_view text) {
    if (text.find('\'') == std::string_view::npos) return fmt::format("'{}'", text);
    if (text.find('"') == std::string_view::npos) return fmt::format("\"{}\"", text);
    std::string out = "concat('";
    for (const char c : text) out += c == '\'' ? "',\"'\",'" : std::string(1, c);
    return out + "')";
}

}  // namespace backplane::base
