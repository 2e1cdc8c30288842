#include "cli/shell/completion.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "base/text.hpp"
#include "cli/commands/operations.hpp"
#include "cli/input/phrase.hpp"
#include "cli/shell/pipeline.hpp"
#include "model/query/xpath.hpp"
#include "model/schema/describe.hpp"
#include "model/tree/url_path.hpp"

namespace backplane::cli {
namespace {

using model::Kind;
using model::Path;
using model::SchemaNode;
using Takes = Command::Takes;
using Choices = std::vector<Completion::Choice>;

constexpr std::size_t summaryLength = 70;

std::string inOneLine(std::string text) {
    std::ranges::replace_if(
        text, [](unsigned char c) { return std::isspace(c) != 0; }, ' ');
    return base::join(base::split(text, ' '), " ");
}

std::string factsOf(const SchemaNode& node) {
    const auto type = model::typeName(node);
    Words facts{node.kind == Kind::Leaf ? type
                : type.empty()          ? model::kindName(node)
                                        : "list of " + type};
    Words keys;
    for (const auto* key : node.keys) keys.push_back(key->name);
    if (!keys.empty()) facts[0] += " by " + base::join(keys, ",");
    if (node.state) facts.emplace_back("state");
    if (node.mandatory && node.isTerminal()) facts.emplace_back("mandatory");
    if (node.defaults.size() == 1) facts.push_back("default " + node.defaults[0].text);
    return base::join(facts, ", ");
}

std::string summaryOf(const SchemaNode& node) {
    auto text = inOneLine(std::string(node.description));
    text = text.substr(0, text.find(". "));
    if (text.size() > summaryLength) text = text.substr(0, text.rfind(' ', summaryLength)) + " ...";
    return factsOf(node) + (text.empty() ? "" : ": " + text);
}

bool leadsTo(const SchemaNode& node, Takes wanted) {
    if (wanted != Takes::Operation)
        return node.isData() && (wanted == Takes::Data || (node.config && !node.isKey));
    const auto leads = [&](const SchemaNode* child) { return leadsTo(*child, wanted); };
    return node.kind == Kind::Operation || std::ranges::any_of(node.operations, leads) ||
           std::ranges::any_of(node.children, leads);
}

/// `leafEnding` follows the name of a leaf. In words, a space follows every name.
Choices childrenOf(const SchemaNode& parent, Takes wanted, bool isQualified, char leafEnding,
                   bool isInWords = false) {
    Choices choices;
    for (const auto* nodes : {&parent.children, &parent.operations}) {
        for (const auto* node : *nodes) {
            // NETCONF's own operations have commands.
            if (!leadsTo(*node, wanted) ||
                (node->kind == Kind::Operation && node->module->name == "ietf-netconf"))
                continue;
            const bool needsModule = isQualified || parent.named(node->name).size() > 1;
            const char ending = node->isTerminal()             ? leafEnding
                                : isInWords || !node->isData() ? ' '
                                : node->keys.empty()           ? '/'
                                                               : '=';
            choices.push_back({(needsModule ? node->module->name + ":" : "") + node->name + ending,
                               summaryOf(*node)});
        }
    }
    return choices;
}

/// As a word of a line.
std::string escaped(std::string_view value) {
    std::string word;
    for (const char c : value)
        word += std::string_view(" \"'\\").find(c) != std::string_view::npos ? std::string{'\\', c}
                                                                             : std::string{c};
    return word;
}

unsigned climbOf(std::string_view path) {
    unsigned count = 0;
    for (path = base::trim(path); path.starts_with("../"); path.remove_prefix(3)) ++count;
    return count;
}

Choices entriesAt(Server& server, const Path& list) {
    const auto& schema = *list.target();
    const auto root =
        server.read(list.text() + (schema.keys.empty() ? "" : "/" + schema.keys[0]->name),
                    schema.config ? Source::Candidate : Source::WithState);
    Choices choices;
    model::forEachInstance(*root, schema, [&](const model::Node& entry) {
        Words keys;
        for (const auto& key : entry.keys()) keys.push_back(model::percentEncoded(key, ":@+"));
        choices.push_back({base::join(keys, ",") + (schema.isTerminal() ? " " : "/")});
    });
    return choices;
}

/// The values of a leaf in the entries that a path leads to, each once.
Choices valuesAt(Server& server, const std::string& path, const SchemaNode& leaf) {
    const auto root = server.read(path, leaf.config ? Source::Candidate : Source::WithState);
    Choices choices;
    std::set<std::string_view> seen;
    model::forEachInstance(*root, leaf, [&](const model::Node& found) {
        if (seen.insert(found.value()).second) choices.push_back({escaped(found.value()) + " "});
    });
    return choices;
}

/// A leafref that starts with ../ leads to a leaf below one of its own ancestors.
Choices targetsOf(Server& server, const Path& parent, const SchemaNode& leaf) {
    Choices choices;
    for (const auto& type : leaf.types) {
        if (type.target == nullptr || (!type.target->config && !type.target->state)) continue;
        Path path;
        const bool isRelative = base::trim(type.leafref->text()).starts_with("..");
        for (unsigned depth = 1; depth <= type.target->depth; ++depth) {
            const auto& node = type.target->ancestor(depth);
            const bool isShared =
                isRelative && depth + climbOf(type.leafref->text()) <= leaf.depth &&
                depth <= parent.steps.size() && parent.steps[depth - 1].schema == &node;
            path.steps.push_back(isShared ? parent.steps[depth - 1] : model::Step{&node});
        }
        std::ranges::move(valuesAt(server, path.text(), *type.target), std::back_inserter(choices));
    }
    return choices;
}

Completion valuesOf(Server& server, const Path& parent, const SchemaNode& leaf,
                    const std::string& typed) {
    Completion result{typed, targetsOf(server, parent, leaf), leaf.name + ": " + summaryOf(leaf)};
    if (!result.choices.empty()) return result;
    for (const auto& value : model::namedValues(leaf)) {
        const auto bare = value.substr(value.find(':') + 1);
        const bool isClear =
            typed.find(':') == std::string::npos &&
            (qualified(leaf, bare) == value || value.starts_with(leaf.module->name + ":"));
        result.choices.push_back({escaped(isClear ? bare : value) + " "});
    }
    return result;
}

/// Below a `base`, the word is a NAME=VALUE pair.
Completion completePath(Server& server, const std::string& word, Takes wanted,
                        const Path& base = {}) {
    const auto& schema = server.schema();
    const auto start = word.rfind('/') + 1;
    if (const auto equals = word.find('=', start); equals != std::string::npos) {
        const auto path = readPath(schema, word.substr(0, equals), base);
        const auto& node = *path.target();
        if (node.isTerminal() && !base.steps.empty())
            return valuesOf(server, path.parent(), node, word.substr(equals + 1));
        const bool hasEntries = node.isMultiple() && (node.config || node.state);
        return {word.substr(equals + 1), hasEntries ? entriesAt(server, path) : Choices(),
                node.name + ": " + summaryOf(node)};
    }
    const auto parent = readPath(schema, word.substr(0, start), base);
    const auto typed = word.substr(start);
    Completion result{
        typed, childrenOf(parent.steps.empty() ? schema.root() : *parent.target(), wanted,
                          typed.find(':') != std::string::npos, base.steps.empty() ? ' ' : '=')};
    for (auto& choice : result.choices) {
        if (word.empty() && base.steps.empty()) choice.text.insert(0, "/");
    }
    return result;
}

/// `before` are the words of the path so far.
Completion completeWords(Server& server, const Command& command,
                         std::span<const std::string> before, const std::string& word) {
    const auto& schema = server.schema();
    const bool takesValues = command.run == &set || command.run == &call;
    const bool onlyConfig = command.takes == Takes::Config;
    auto phrase = readPhrase(schema, placeOf(server), before, onlyConfig);
    // After a value or a pair, the leaf's siblings can follow.
    while (takesValues && !phrase.rest.empty() && phrase.target() != nullptr &&
           phrase.target()->kind != Kind::LeafList) {
        const bool isLeaf = phrase.target()->isTerminal();
        const auto rest =
            phrase.rest.subspan(isLeaf && model::typeName(*phrase.target()) == "empty" ? 0 : 1);
        const auto base = isLeaf ? phrase.paths[0].parent() : phrase.paths[0];
        phrase = readPhrase(schema, base, rest, onlyConfig);
    }
    const auto& path = phrase.paths[0];
    if (const auto* key = phrase.nextKey()) {
        auto result = valuesOf(server, path, *key, word);
        const auto existing = valuesAt(server, path.text() + "/" + key->name, *key);
        if (!existing.empty() && (command.run != &set || result.choices.empty()))
            result.choices = existing;
        return result;
    }
    const auto& node = path.steps.empty() ? schema.root() : *path.target();
    if (node.isTerminal() && takesValues) return valuesOf(server, path.parent(), node, word);
    if (node.kind == Kind::LeafList) return {word, valuesAt(server, path.text(), node)};
    const auto wanted =
        node.kind == Kind::Operation || (!node.config && !node.state) ? Takes::Data : command.takes;
    const bool hasPairs =
        takesValues && !before.empty() && before[0].find('/') != std::string::npos;
    if (!path.steps.empty() && (hasPairs || word.find_first_of("/=") != std::string::npos))
        return completePath(server, word, wanted, path);
    return {word, childrenOf(node, wanted, word.find(':') != std::string::npos, ' ', true)};
}

Choices keywordsIn(const std::string& keywords) {
    Choices choices;
    for (const auto& keyword : base::split(keywords, ' ')) choices.push_back({keyword + " "});
    return choices;
}

Completion candidates(Server& server, const Line& line) {
    auto words = line.words;
    if (!line.bars.empty()) {
        const auto after = words.size() - line.bars.back();
        const bool isFormat =
            after == 3 && std::string_view("display").starts_with(words[words.size() - 2]);
        return {words.back(), keywordsIn(after == 2 ? Pipeline::filters
                                         : isFormat ? "set json xml"
                                                    : "")};
    }
    const auto word = words.back();
    Completion result{word};
    std::erase_if(words, [](const std::string& earlier) { return earlier.starts_with("--"); });
    if (words.size() == 1 && !word.starts_with("--")) {
        for (const auto& command : commands())
            result.choices.push_back({command.name + std::string(" "), command.help});
        result.choices.push_back({"exit ", "Leaves the shell"});
        return result;
    }
    const auto& command = commandNamed(words.empty() ? word : words[0], true);
    result.note = fmt::format("{} {}", command.name, command.usage);
    if (word.starts_with('-')) {
        for (const auto& flag : base::split(fmt::format("{} --json --xml", command.flags), ' '))
            result.choices.push_back({flag + " "});
    } else if (command.takes == Takes::Card) {
        for (const auto& [id, state] : server.cards()) result.choices.push_back({id + " ", state});
    } else if (command.takes == Takes::Other) {
        if (words.size() == 2) result.choices = keywordsIn(command.keywords);
    } else if ((words.size() == 2 || command.run == &remove) &&
               (word.starts_with('/') || command.run == &help || command.run == &watch ||
                (words.size() == 2 && word.find_first_of("/=") != std::string::npos &&
                 placeOf(server).steps.empty()))) {
        return completePath(server, word, command.takes);
    } else {
        return completeWords(server, command, std::span(words).subspan(1, words.size() - 2), word);
    }
    return result;
}

}  // namespace

Completion complete(Server& server, const Line& line) {
    auto result = candidates(server, line);
    result.typed = escaped(result.typed);
    std::erase_if(result.choices, [&](const auto& choice) {
        return !choice.text.starts_with(result.typed) ||
               base::printable(choice.text) != choice.text;
    });
    return result;
}

void explain(Server& server, const std::string& path) {
    const auto* target = readPath(server.schema(), path).target();
    const auto& node = target != nullptr ? *target : server.schema().root();
    if (target != nullptr) {
        print(base::printable(node.path() + ": " + factsOf(node)) + "\n");
        for (const auto& line : base::split(node.description, '\n'))
            print("  " + base::printable(base::trim(line)) + "\n");
        if (const auto values = model::namedValues(node); !values.empty())
            print("  One of: " + base::printable(base::join(values, ", ")) + "\n");
    }
    std::vector<Words> rows;
    for (const auto* nodes : {&node.children, &node.operations}) {
        for (const auto* child : *nodes)
            rows.push_back({"", model::memberName(*child), summaryOf(*child)});
    }
    printTable(rows);
}

}  // namespace backplane::cli
