#include "model/tree/url_path.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "base/error.hpp"
#include "base/text.hpp"
#include "model/schema/describe.hpp"

namespace backplane::model {
namespace {

using base::Error;

std::string decoded(std::string_view text) {
    if (auto plain = base::percentDecoded(text)) return std::move(*plain);
    throw Error(ErrorTag::InvalidValue,
                base::inQuotes(text) + " has a % without two hex digits; write % as %25");
}

/// Removes and returns what comes before the separator.
std::string_view takeUntil(std::string_view& text, char separator) {
    const auto part = text.substr(0, text.find(separator));
    text.remove_prefix(std::min(part.size() + 1, text.size()));
    return part;
}

void readKeys(Step& step, std::string_view text) {
    const auto& node = *step.schema;
    const auto given = std::size_t(std::ranges::count(text, ',')) + 1;
    if (step.keys.empty())
        throw Error(ErrorTag::InvalidValue, node.name + " has no keys, so it takes no =");
    if (given != step.keys.size()) {
        throw Error(ErrorTag::InvalidValue,
                    fmt::format("{} takes {} key(s), not {}; write a comma in a key as %2C",
                                node.name, step.keys.size(), given));
    }
    for (std::size_t i = 0; i < given; ++i) {
        const auto& leaf = node.kind == Kind::LeafList ? node : *node.keys[i];
        try {
            step.keys[i] = parseValue(leaf, decoded(takeUntil(text, ','))).text;
        } catch (const Error& error) {
            throw Error(ErrorTag::InvalidValue,
                        fmt::format("key {} of {}: {}", leaf.name, node.name, error.message));
        }
    }
}

}  // namespace

const SchemaNode& childInUrl(const Schema& schema, const SchemaNode& parent, std::string_view name,
                             Qualifiers qualifiers) {
    const auto colon = name.find(':');
    const bool isQualified = colon != std::string_view::npos;
    const auto local = name.substr(colon + 1);
    const auto* module = isQualified ? schema.module(name.substr(0, colon)) : parent.module;
    const auto* child = module != nullptr ? parent.child(module, local) : nullptr;
    const auto* namesake = child != nullptr ? child : parent.child(nullptr, local);
    const auto where = parent.parent != nullptr ? "in " + parent.path() : "at the top level";
    if (namesake == nullptr || namesake->kind == Kind::Choice)
        throw Error(ErrorTag::UnknownElement,
                    fmt::format("the schema has no node {} {}{}", base::inQuotes(name), where,
                                suggestChild(parent, name)));
    if (child != nullptr || (!isQualified && qualifiers == Qualifiers::Optional)) return *namesake;
    throw Error(isQualified ? ErrorTag::UnknownElement : ErrorTag::InvalidValue,
                fmt::format("{} {} needs its module's name; write {}:{}", base::inQuotes(name),
                            where, namesake->module->name, namesake->name));
}

Path parseUrlPath(const Schema& schema, std::string_view text, Path base, Qualifiers qualifiers) {
    if (text.starts_with('/')) text.remove_prefix(1);
    while (!text.empty()) {
        auto segment = takeUntil(text, '/');
        const bool hasKeys = segment.find('=') != std::string_view::npos;
        const auto& node = childInUrl(schema, base.steps.empty() ? schema.root() : *base.target(),
                                      decoded(takeUntil(segment, '=')), qualifiers);
        auto& step = base.steps.emplace_back(Step{&node});
        step.keys.resize(node.kind == Kind::LeafList ? 1 : node.keys.size());
        if (hasKeys) readKeys(step, segment);
    }
    return base;
}

std::string percentEncoded(std::string_view text, std::string_view kept) {
    std::string out;
    for (const char c : text) {
        const auto byte = static_cast<unsigned char>(c);
        const bool isPlain = (byte < 128 && std::isalnum(byte) != 0) ||
                             std::string_view("-._~").find(c) != std::string_view::npos ||
                             kept.find(c) != std::string_view::npos;
        out += isPlain ? std::string(1, c) : fmt::format("%{:02X}", byte);
    }
    return out;
}

std::string urlOf(const Path& path) {
    std::string out;
    for (const auto& step : path.steps) {
        out += "/" + memberName(*step.schema);
        for (std::size_t i = 0; i < step.keys.size() && step.isComplete(); ++i)
            out += (i == 0 ? "=" : ",") + percentEncoded(step.keys[i].value_or(""));
    }
    return out;
}

}  // namespace backplane::model
