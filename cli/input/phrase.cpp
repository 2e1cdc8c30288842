#include "cli/input/phrase.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "base/text.hpp"
#include "model/schema/describe.hpp"
#include "model/tree/bind.hpp"

namespace backplane::cli {
namespace {

using model::Path;
using model::SchemaNode;
using Span = std::span<const std::string>;

constexpr std::size_t maxPaths = 10'000;

void requireFew(std::size_t count) {
    if (count > maxPaths)
        throw Failure(BadUsage, fmt::format("ranges may stand for {} entries at most", maxPaths));
}

/// Nothing unless it is like 1-3,7. A zero in front sets the width.
std::optional<Words> numbersIn(const std::string& range) {
    Words numbers;
    for (const auto& part : base::split(range, ',')) {
        const auto low = part.substr(0, part.find('-'));
        const auto first = base::toNumber(low);
        const auto last = base::toNumber(part.substr(part.find('-') + 1));
        if (!first || !last) return std::nullopt;
        if (*last < *first) throw Failure(BadUsage, "the range " + part + " runs backwards");
        requireFew(std::min<std::uint64_t>(*last - *first, maxPaths) + 1 + numbers.size());
        for (std::uint64_t step = 0; step <= *last - *first; ++step)
            numbers.push_back(fmt::format("{:0{}}", *first + step, low[0] == '0' ? low.size() : 1));
    }
    return range.find_first_of("-,") != std::string::npos ? std::optional(numbers) : std::nullopt;
}

/// The keys that a word stands for: a[1-3,7] is a1, a2, a3 and a7.
Words expandRanges(const std::string& word) {
    Words all{""};
    for (std::size_t at = 0; at < word.size();) {
        const auto close = word[at] == '[' ? word.find(']', at) : std::string::npos;
        const auto numbers = close != std::string::npos
                                 ? numbersIn(word.substr(at + 1, close - at - 1))
                                 : std::nullopt;
        const auto choices = numbers.value_or(Words{word.substr(at, 1)});
        at = numbers ? close + 1 : at + 1;
        requireFew(all.size() * choices.size());
        for (const auto& start : std::exchange(all, {})) {
            for (const auto& choice : choices) all.push_back(start + choice);
        }
    }
    return all;
}

std::string fullName(const SchemaNode& parent, const std::string& word, bool onlyConfig) {
    if (word.empty() || word.find_first_of("/=[:") != std::string::npos ||
        !parent.named(word).empty())
        return word;
    std::set<std::string> found;
    for (const auto* nodes : {&parent.children, &parent.operations}) {
        for (const auto* node : *nodes) {
            if (node->name.starts_with(word) && (node->config || !onlyConfig) &&
                node->kind != model::Kind::Notification)
                found.insert(node->name);
        }
    }
    if (found.size() < 2) return found.empty() ? word : *found.begin();
    throw Failure(BadUsage, base::inQuotes(word) + " could be " +
                                base::join({found.begin(), found.end()}, " or "));
}

void addKey(Phrase& phrase, const SchemaNode& key, const Words& values) {
    requireFew(phrase.paths.size() * values.size());
    std::vector<Path> paths;
    for (const auto& path : phrase.paths) {
        for (const auto& value : values) {
            try {
                paths.emplace_back(path).steps.back().keys.at(phrase.keysGiven) =
                    model::parseValue(key, qualified(key, value)).text;
            } catch (const base::Error& error) {
                throw Failure(BadUsage, fmt::format("key {} of {}: {}", key.name,
                                                    path.target()->name, error.message));
            }
        }
    }
    phrase.paths = std::move(paths);
    ++phrase.keysGiven;
}

std::size_t keysIn(const Path& path) {
    return path.steps.empty() || !path.steps.back().isNarrowed() ? 0
                                                                 : path.steps.back().keys.size();
}

/// The first word may be a path with keys, as in card=1. Later ones with = are pairs.
bool isPair(const SchemaNode& parent, const std::string& word, bool isFirst) {
    const auto equals = word.find('=');
    if (equals == std::string::npos || !isFirst) return equals != std::string::npos;
    const auto name = word.substr(0, equals);
    const auto named = parent.named(name.substr(name.find(':') + 1));
    return !named.empty() && named[0]->kind == model::Kind::Leaf && parent.parent != nullptr;
}

void addJsonAtRoot(model::Node& root, const std::string& json) {
    try {
        model::bindChildren(root, model::Document::fromJson(json, model::noLimits).root());
    } catch (const base::Error& error) {
        throw Failure(BadUsage, error.message);
    }
}

void addRest(model::Node& root, const Path& path, Span rest);

void addFrom(model::Node& root, const Phrase& phrase) {
    for (const auto& path : phrase.paths) {
        if (path.steps.empty() && phrase.rest.size() == 1 && phrase.rest[0].starts_with('{'))
            return addJsonAtRoot(root, phrase.rest[0]);
        requireInstance(path);
        if (path.target()->state) throw Failure(BadUsage, path.text() + " is not configuration");
        addRest(root, path, phrase.rest);
    }
}

void addRest(model::Node& root, const Path& path, Span rest) {
    const auto& node = *path.target();
    std::size_t taken = std::min<std::size_t>(rest.size(), 1);
    if (node.kind == model::Kind::LeafList) {
        if (rest.size() < 2 || rest[0] != "[") return addValues(root, path, rest);
        taken = std::size_t(std::ranges::find(rest, "]") - rest.begin());
        if (taken == rest.size()) throw Failure(BadUsage, "a [ is not closed");
        addValues(root, path, rest.subspan(1, taken - 1));
        ++taken;
    } else {
        if (node.isTerminal() && model::typeName(node) == "empty" &&
            (rest.empty() || !rest[0].empty()))
            taken = 0;
        addValues(root, path, rest.first(taken));
    }
    rest = rest.subspan(taken);
    if (rest.empty()) return;
    const auto base = node.isTerminal() ? path.parent() : path;
    if (rest[0].find('=') != std::string::npos && !base.steps.empty())
        return addRest(root, base, rest);
    Phrase more;
    try {
        more = readPhrase(*node.module->schema, base, rest, true);
    } catch (Failure& failure) {
        if (node.isTerminal()) failure.more = {"Put a value with spaces in quotes."};
        throw;
    }
    addFrom(root, more);
}

}  // namespace

const SchemaNode* Phrase::nextKey() const {
    return target() != nullptr && keysGiven < target()->keys.size() ? target()->keys[keysGiven]
                                                                    : nullptr;
}

Phrase readPhrase(const model::Schema& schema, const Path& base, Span words, bool onlyConfig) {
    Phrase phrase{{base}, keysIn(base), words};
    for (; !phrase.rest.empty(); phrase.rest = phrase.rest.subspan(1)) {
        const auto& word = phrase.rest[0];
        const bool isFirst = phrase.rest.size() == words.size();
        const bool isAbsolute = word.starts_with('/');
        if (const auto* key = phrase.nextKey()) {
            if (word == "*" && onlyConfig)
                throw Failure(BadUsage, "* is for reads; give a key or a range, or write " +
                                            phrase.target()->name + "=* for that very key");
            word == "*" ? void(++phrase.keysGiven) : addKey(phrase, *key, expandRanges(word));
            continue;
        }
        const auto& parent = phrase.target() != nullptr ? *phrase.target() : schema.root();
        if (parent.isTerminal() || word.starts_with('{') ||
            (isAbsolute ? !isFirst : isPair(parent, word, isFirst)))
            break;
        const auto name = fullName(parent, word, onlyConfig);
        for (auto& path : phrase.paths) path = readPath(schema, name, isAbsolute ? Path() : path);
        phrase.keysGiven = keysIn(phrase.paths[0]);
    }
    return phrase;
}

Phrase readPlace(const model::Schema& schema, const Path& base, Span words, bool onlyConfig) {
    auto phrase = readPhrase(schema, base, words, onlyConfig);
    const auto* target = phrase.target();
    if (!phrase.rest.empty() && target != nullptr && target->kind == model::Kind::LeafList &&
        phrase.keysGiven == 0) {
        addKey(phrase, *target, {phrase.rest[0]});
        phrase.rest = phrase.rest.subspan(1);
    }
    if (!phrase.rest.empty() && !phrase.rest[0].starts_with('/'))
        throw Failure(BadUsage, "the path has ended before " + base::inQuotes(phrase.rest[0]));
    return phrase;
}

void requireInstance(const Path& path) {
    if (path.steps.empty()) throw Failure(BadUsage, "give a path below the root");
    for (const auto& step : path.steps) {
        const bool takesValues =
            &step == &path.steps.back() && step.schema->kind == model::Kind::LeafList;
        if (!step.isComplete() && !takesValues)
            throw Failure(BadUsage, step.schema->name + " needs its keys, as in " +
                                        step.schema->name + "=KEY");
    }
}

void addPhrase(model::Node& root, const Path& base, Span words) {
    const auto& schema = *root.schema().children.at(0)->module->schema;
    const auto first = readPhrase(schema, base, words.first(1), true);
    // After a path with slashes, every word is first taken as a child of that path.
    if (const auto& path = first.paths[0];
        words[0].find('/') != std::string::npos && !path.steps.empty()) {
        try {
            requireInstance(path);
            if (path.target()->state)
                throw Failure(BadUsage, path.text() + " is not configuration");
            model::Node trial(schema.root(), nullptr);
            addValues(trial, path, words.subspan(1));
            return addValues(root, path, words.subspan(1));
        } catch (const Failure&) {
            const auto isPlain = [](const std::string& word) {
                return word.find_first_of("={") == std::string::npos;
            };
            if (path.target()->isTerminal() || std::ranges::none_of(words.subspan(1), isPlain))
                throw;
        }
    }
    addFrom(root, readPhrase(schema, base, words, true));
}

}  // namespace backplane::cli
