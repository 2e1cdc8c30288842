#include "cli/output/output.hpp"

#include <fmt/core.h>

#include <algorithm>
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

using Cells = std::map<std::uint32_t, std::pair<const model::SchemaNode*, std::string>>;

/// By schema order. False if there is a list below.
bool collectCells(const Node& node, Cells& cells) {
    return !model::anyChild(node, [&](const Node& child) {
        const auto& schema = child.schema();
        if (!schema.isTerminal())
            return schema.isMultiple() || schema.presence || !collectCells(child, cells);
        auto& [column, text] = cells[schema.id];
        text += (std::exchange(column, &schema) != nullptr ? "," : "") +
                (child.valueKind() == model::ValueKind::Empty ? "yes" : shown(child.value()));
        return false;
    });
}

/// Empty unless the entries have state, are flat, and fit the terminal.
std::string tableOf(Node::Instances entries, std::size_t indent) {
    std::vector<Cells> all;
    std::map<std::uint32_t, const model::SchemaNode*> heads;
    for (const auto& entry : entries) {
        if (!collectCells(entry, all.emplace_back())) return "";
        for (const auto& [id, cell] : all.back()) heads.emplace(id, cell.first);
    }
    if (std::ranges::none_of(heads, [](const auto& head) { return head.second->state; })) return "";
    std::vector<Words> rows(1);
    for (const auto& head : heads) {
        const auto& leaf = *head.second;
        const auto isNamesake = [&](const auto& other) { return other.second->name == leaf.name; };
        const bool isClear = leaf.isKey || std::ranges::count_if(heads, isNamesake) == 1;
        rows[0].push_back(isClear ? leaf.name : leaf.parent->name + "/" + leaf.name);
    }
    for (const auto& cells : all) {
        auto& row = rows.emplace_back();
        for (const auto& [id, leaf] : heads)
            row.push_back(cells.contains(id) ? cells.at(id).second : "-");
    }
    std::string text = std::string(indent, ' ') + model::memberName(entries.first->schema()) + "\n";
    const auto width = columns();
    for (const auto& line : base::split(tableText(rows), '\n')) {
        if (indent + 2 + line.size() > width) return "";
        text.append(indent + 2, ' ').append(line) += '\n';
    }
    return text;
}

void appendTree(std::string& out, const Node& node, std::size_t indent, bool withTables) {
    for (const auto run : node.runs()) {
        const auto& schema = run.first->schema();
        const auto table =
            withTables && schema.kind == model::Kind::List ? tableOf(run, indent) : "";
        out += table;
        if (schema.isKey || !table.empty()) continue;
        for (const auto& child : run) {
            out.append(indent, ' ').append(model::memberName(schema));
            for (const auto* key : schema.keys) out += " " + shown(child.first(*key)->value());
            if (schema.isTerminal() && child.valueKind() != model::ValueKind::Empty)
                out += " " + shown(child.value());
            out += '\n';
            appendTree(out, child, indent + 2, withTables);
        }
    }
}

std::string encoded(const Node& node, const Invocation& given) {
    std::string text;
    given.json ? model::printJsonChildren(text, node, {}) : model::printXmlChildren(text, node, {});
    return text;
}

}  // namespace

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

void printData(const Node& node, const Invocation& given, bool withTables) {
    if (printEncoded(node, given)) return;
    std::string text;
    appendTree(text, node, 0, withTables);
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
