#include "cli/output/output.hpp"

#include <fmt/core.h>

#include <array>
#include <nlohmann/json.hpp>

#include "base/escape.hpp"
#include "base/text.hpp"
#include "cli/output/terminal.hpp"
#include "model/schema/describe.hpp"
#include "model/syntax/indent.hpp"
#include "model/tree/print.hpp"

namespace backplane::cli {
namespace {

using model::Node;

void appendTree(std::string& out, const Node& node, std::size_t indent) {
    model::forEachChild(node, [&](const Node& child) {
        const auto& schema = child.schema();
        if (schema.isKey) return;
        out.append(indent, ' ').append(model::memberName(schema));
        for (const auto* key : schema.keys) out += " " + shown(child.first(*key)->value());
        if (schema.isTerminal() && child.valueKind() != model::ValueKind::Empty)
            out += " " + shown(child.value());
        out += '\n';
        appendTree(out, child, indent + 2);
    });
}

std::string encoded(const Node& node, const Invocation& given) {
    std::string text;
    given.json ? model::printJsonChildren(text, node, {}) : model::printXmlChildren(text, node, {});
    return text;
}

/// XML and JSON leave DEL and the C1 controls as they are, and a terminal would obey them.
std::string withoutControls(std::string_view text, bool isJson) {
    std::string out;
    for (std::size_t i = 0; i < text.size(); ++i) {
        const bool isC1 = text[i] == '\xC2' && i + 1 < text.size() &&
                          static_cast<unsigned char>(text[i + 1]) < 0xA0;
        if (!isC1 && text[i] != '\x7F') {
            out += text[i];
            continue;
        }
        const unsigned code = static_cast<unsigned char>(text[i += isC1 ? 1 : 0]);
        out += isJson ? fmt::format("\\u{:04x}", code) : fmt::format("&#{};", code);
    }
    return out;
}

}  // namespace

std::string shown(std::string_view value) {
    if (!value.empty() && value.find_first_of(" \"\\") == std::string::npos &&
        base::printable(value) == value)
        return std::string(value);
    std::string text;
    base::appendJsonString(text, value);
    return base::printable(text);
}

std::string localTime(std::string_view text) {
    const auto time = base::parseTime(text);
    if (!time) return base::printable(text);
    const auto seconds = std::chrono::system_clock::to_time_t(*time);
    std::tm parts{};
    std::array<char, 32> written{};
    return {written.data(),
            std::strftime(written.data(), written.size(), "%F %T", localtime_r(&seconds, &parts))};
}

bool printEncoded(const Node& node, const Invocation& given) {
    if (!given.json && !given.xml) return false;
    const bool isRoot = node.parent() == nullptr;
    const auto content = encoded(node, given);
    const auto text =
        given.json ? nlohmann::ordered_json::parse(content).dump(2)
                   : model::indented(
                         base::xmlElement(isRoot ? "data" : "output", content,
                                          isRoot ? model::netconfNs : node.schema().module->ns),
                         2);
    print(withoutControls(text, given.json) + "\n");
    return true;
}

void printData(const Node& node, const Invocation& given) {
    if (printEncoded(node, given)) return;
    std::string text;
    appendTree(text, node, 0);
    print(text);
}

void printChange(base::Time time, std::string_view operation, const std::string& path,
                 const std::string& value, const Invocation& given) {
    const auto stamp = base::formatTime(time);
    auto text = fmt::format(R"({{"eventTime":"{}","operation":"{}","target":)", stamp, operation);
    base::appendJsonString(text, path);
    text += value.empty() ? "}" : ",\"value\":" + value + "}";
    if (!given.json)
        text = base::xmlElement(
            "edit", base::xmlLeaf("eventTime", stamp) + base::xmlLeaf("operation", operation) +
                        base::xmlLeaf("target", path) +
                        (value.empty() ? "" : base::xmlElement("value", value)));
    print(withoutControls(text, given.json) + "\n");
}

void printEvent(const Node& root, base::Time time, const Invocation& given) {
    const auto stamp = base::formatTime(time);
    if (!given.json && !given.xml) {
        print(localTime(stamp) + " ");
        return printData(root, given);
    }
    auto content = withoutControls(encoded(root, given), given.json);
    if (given.json) {
        print(fmt::format("{{\"eventTime\":\"{}\"{}{}\n", stamp, content.size() > 2 ? "," : "",
                          content.substr(1)));
    } else {
        print(base::xmlElement("notification", base::xmlLeaf("eventTime", stamp) + content,
                               "urn:ietf:params:xml:ns:netconf:notification:1.0") +
              "\n");
    }
}

}  // namespace backplane::cli
