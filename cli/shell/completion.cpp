#include "cli/shell/completion.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "base/text.hpp"
#include "cli/input/arguments.hpp"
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

/// `leafEnding` follows the name of a leaf.
Choices childrenOf(const SchemaNode& parent, Takes wanted, bool isQualified, char leafEnding) {
    Choices choices;
    for (const auto* nodes : {&parent.children, &parent.operations}) {
        for (const auto* node : *nodes) {
            // NETCONF's own operations have commands.
            if (!leadsTo(*node, wanted) ||
                (node->kind == Kind::Operation && node->module->name == "ietf-netconf"))
                continue;
            const bool needsModule = isQualified || parent.named(node->name).size() > 1;
            const char ending = node->isTerminal()   ? leafEnding
                                : !node->isData()    ? ' '
                                : node->keys.empty() ? '/'
                                                     : '=';
            choices.push_back({(needsModule ? node->module->name + ":" : "") + node->name + ending,
                               summaryOf(*node)});
        }
    }
    return choices;
}

Choices entriesOf(Server& server, const Path& list) {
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

Completion valuesOf(const SchemaNode& leaf, const std::string& typed) {
    Completion result{typed, {}, leaf.name + ": " + summaryOf(leaf)};
    for (const auto& value : model::namedValues(leaf)) {
        const bool isOwn =
            value.starts_with(leaf.module->name + ":") && typed.find(':') == std::string::npos;
        result.choices.push_back({(isOwn ? value.substr(value.find(':') + 1) : value) + " "});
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
            return valuesOf(node, word.substr(equals + 1));
        const bool hasEntries = node.isMultiple() && (node.config || node.state);
        return {word.substr(equals + 1), hasEntries ? entriesOf(server, path) : Choices(),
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

Completion candidates(Server& server, Words words) {
    const auto word = words.back();
    Completion result{word};
    std::erase_if(words, [](const std::string& earlier) { return earlier.starts_with("--"); });
    if (words.size() == 1 && !word.starts_with("--")) {
        for (const auto& command : commands())
            result.choices.push_back({command.name + std::string(" "), command.help});
        result.choices.push_back({"exit ", "Leaves the shell"});
        return result;
    }
    const auto& command = commandNamed(words.empty() ? word : words[0]);
    result.note = fmt::format("{} {}", command.name, command.usage);
    if (word.starts_with('-')) {
        for (const auto& flag : base::split(fmt::format("{} --json --xml", command.flags), ' '))
            result.choices.push_back({flag + " "});
    } else if (command.takes == Takes::Card) {
        for (const auto& [id, state] : server.cards()) result.choices.push_back({id + " ", state});
    } else if (command.takes != Takes::Other && (words.size() == 2 || command.run == &remove)) {
        return completePath(server, word, command.takes);
    } else if (command.run == &set || command.run == &call) {
        const auto path = readInstance(server.schema(), words[1]);
        if (path.target()->isTerminal()) return valuesOf(*path.target(), word);
        return completePath(server, word, command.run == &set ? Takes::Config : Takes::Data, path);
    }
    return result;
}

}  // namespace

Completion complete(Server& server, Words words) {
    auto result = candidates(server, std::move(words));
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
