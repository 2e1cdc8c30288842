#include "cli/output/set_lines.hpp"

#include <algorithm>

#include "base/text.hpp"
#include "cli/output/output.hpp"
#include "model/schema/describe.hpp"
#include "model/tree/print.hpp"

namespace backplane::cli {
namespace {

using model::Node;

/// What a line can hold as a word, and no reader takes for a flag, a range or a mark.
bool fitsAWord(const Node& leaf) {
    const auto value = leaf.value();
    return leaf.schema().kind != model::Kind::Any && !leaf.needsMark() &&
           base::printable(value) == value && !value.starts_with('-') && value != "*" &&
           (leaf.valueKind() != model::ValueKind::Empty ||
            model::typeName(leaf.schema()) == "empty") &&
           value.find_first_of("[]") == std::string_view::npos;
}

std::string asWord(std::string_view text) {
    if (!text.empty() && text.find_first_of(" \"'\\|#") == std::string_view::npos)
        return std::string(text);
    std::string word = "\"";
    for (const char c : text) word += c == '"' || c == '\\' ? std::string{'\\', c} : std::string{c};
    return word + '"';
}

std::string stepOf(const Node& node) {
    const auto& schema = node.schema();
    auto words = schema.parent->named(schema.name).size() > 1
                     ? " " + schema.module->name + ":" + schema.name
                     : " " + schema.name;
    for (const auto* key : schema.keys) words += " " + asWord(node.first(*key)->value());
    return words;
}

/// Where words will not do, the node goes to its parent as JSON.
std::string asJson(const Node& node) {
    std::string json;
    model::printJson(json, {&node}, model::losslessly);
    return " " + asWord(withoutControls(json, true));
}

void appendLines(std::string& out, const Node& node, const std::string& start) {
    model::forEachChild(node, [&](const Node& child) {
        const auto& schema = child.schema();
        if (schema.isKey || !schema.config) return;
        const bool fits = schema.isTerminal()
                              ? fitsAWord(child)
                              : std::ranges::all_of(schema.keys, [&](const auto* key) {
                                    return fitsAWord(*child.first(*key));
                                });
        if (schema.isPassword()) {
            out += start + stepOf(child) + " " + std::string(model::passwordMask) + "\n";
        } else if (!fits) {
            out += start + (node.parent() == nullptr ? " /" : "") + asJson(child) + "\n";
        } else if (schema.isTerminal()) {
            const bool hasValue = child.valueKind() != model::ValueKind::Empty;
            out += start + stepOf(child) + (hasValue ? " " + asWord(child.value()) : "") + "\n";
        } else {
            if (!schema.isStructural() && !model::anyChild(child, [](const Node& below) {
                    return !below.schema().isKey && below.schema().config;
                }))
                out += start + stepOf(child) + "\n";
            appendLines(out, child, start + stepOf(child));
        }
    });
}

}  // namespace

std::string setLines(const Node& root) {
    std::string out;
    appendLines(out, root, "set");
    return out;
}

std::string wordsOf(const Node& node) {
    return node.parent() == nullptr ? "" : wordsOf(*node.parent()) + stepOf(node);
}

}  // namespace backplane::cli
