#include "model/schema/qualified_text.hpp"

#include <fmt/core.h>

#include <cctype>
#include <map>

#include "base/error.hpp"
#include "base/escape.hpp"
#include "base/text.hpp"
#include "model/schema/schema.hpp"

namespace backplane::model {
namespace {

bool isNamePart(char c) {
    return std::isalnum(static_cast<unsigned char>(c)) != 0 || c == '_' || c == '-' || c == '.';
}

/// Replaces each name in front of a single colon, but for those in quotes.
std::string withPrefixes(std::string_view text, const auto& replaced) {
    std::string out;
    for (std::size_t at = 0; at < text.size();) {
        auto end = at;
        while (end < text.size() && isNamePart(text[end])) ++end;
        if (text[at] == '"' || text[at] == '\'') {
            end = std::min(text.find(text[at], at + 1), text.size() - 1) + 1;
            out += text.substr(at, end - at);
            at = end;
            continue;
        }
        const auto word = text.substr(at, std::max(end - at, std::size_t(1)));
        const auto rest = text.substr(at += word.size());
        const bool isPrefix = end == at && rest.starts_with(':') && !rest.starts_with("::");
        out += isPrefix ? replaced(word) : word;
    }
    return out;
}

Value read(const SchemaNode& leaf, std::string_view text, const Element* source) {
    const auto& schema = *leaf.module->schema;
    const auto nameOf = [&](std::string_view prefix) -> std::string_view {
        const auto uri = source != nullptr ? source->resolve(prefix) : std::nullopt;
        if (!uri) return prefix;
        if (const auto* module = schema.moduleByNamespace(*uri)) return module->name;
        throw base::Error(ErrorTag::InvalidValue,
                          fmt::format("the prefix {} stands for {}, which no loaded module has",
                                      prefix, base::inQuotes(*uri)));
    };
    return {withPrefixes(text, nameOf), ValueKind::Path};
}

PrefixedValue write(const SchemaNode& leaf, const std::string& canonical) {
    std::map<std::string_view, const Module*> declared;
    const auto prefixOf = [&](std::string_view name) -> std::string_view {
        const auto* module = leaf.module->schema->module(name);
        if (module == nullptr) return name;
        // A prefix that the text has for something else must not get a meaning.
        const bool isFree = !isReservedPrefix(module->prefix) &&
                            canonical.find(module->prefix + ":") == std::string::npos &&
                            declared.emplace(module->prefix, module).first->second == module;
        if (isFree) return module->prefix;
        return declared.emplace(module->name, module).first->first;
    };
    PrefixedValue value{withPrefixes(canonical, prefixOf), ""};
    for (const auto& [prefix, module] : declared)
        base::appendXmlAttribute(value.declarations, fmt::format("xmlns:{}", prefix), module->ns);
    return value;
}

}  // namespace

const Notation qualifiedText{read, write};

}  // namespace backplane::model
