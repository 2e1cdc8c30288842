// Decides which nodes get stubs, and what they are called.

#include <algorithm>
#include <set>

#include "cli/generator/project.hpp"
#include "model/describe.hpp"
#include "model/escape.hpp"
#include "model/text.hpp"

namespace backplane::cli {
namespace {

using model::Kind;
using model::SchemaNode;

void addWords(Words& words, std::string_view name) {
    std::string spaced;
    for (std::size_t i = 0; i < name.size(); ++i) {
        if (i != 0 && std::isupper(name[i]) != 0 && std::islower(name[i - 1]) != 0) spaced += ' ';
        spaced += std::isalnum(name[i]) != 0 ? char(std::tolower(name[i])) : ' ';
    }
    std::ranges::move(model::split(spaced, ' '), std::back_inserter(words));
}

class Collector {
public:
    explicit Collector(const Words& modules) : modules_(modules) {}

    void visit(const SchemaNode& parent, const Words& above) {
        for (const auto* nodes : {&parent.children, &parent.operations}) {
            for (const auto* node : *nodes) {
                auto words = above;
                addWords(words, node->name);
                if (isOurs(*node) && !(node->isTerminal() && isOurs(parent))) add(*node, words);
                // The entries of a list without keys cannot be told apart, so one callback has all.
                if (node->isData() && (node->kind != Kind::List || !node->keys.empty()))
                    visit(*node, words);
            }
        }
    }

    std::vector<Stub> stubs;

private:
    [[nodiscard]] bool isOurs(const SchemaNode& node) const {
        return node.module != nullptr && std::ranges::count(modules_, node.module->name) != 0;
    }

    void add(const SchemaNode& node, Words words) {
        if (words.empty() || std::isdigit(words[0][0]) != 0) words.insert(words.begin(), "node");
        if (taken_.contains(model::join(words, ""))) addWords(words, node.module->name);
        for (int number = 2; !taken_.insert(model::join(words, "")).second; ++number) {
            if (number > 2) words.pop_back();
            words.push_back(std::to_string(number));
        }
        const bool hasStateLeafs = std::ranges::any_of(node.children, [&](const SchemaNode* child) {
            return child->state && child->isTerminal() && isOurs(*child);
        });
        stubs.push_back({&node, std::move(words), node.isData() && node.config,
                         node.isData() && (node.state || hasStateLeafs)});
    }

    const Words& modules_;
    std::set<std::string> taken_;
};

}  // namespace

std::vector<Stub> stubsFor(const model::Schema& schema, const Words& modules) {
    Collector collector(modules);
    collector.visit(schema.root(), {});
    return std::move(collector.stubs);
}

std::string listMembers(const SchemaNode& node, bool config, const std::string& prefix,
                        const std::string& label) {
    constexpr std::size_t width = 98;
    std::string text;
    auto line = prefix + label + ":";
    for (const auto* child : node.isTerminal() ? std::vector{&node} : node.children) {
        const bool isOwn =
            !node.isData() || (child->isTerminal() && (child->isKey || child->config == config));
        if (!isOwn) continue;
        const auto type = model::typeName(*child);
        const auto item = " " + model::memberName(*child) + " (" + (child->isKey ? "key, " : "") +
                          (child->kind == Kind::LeafList ? "list of " : "") +
                          (type.empty() ? model::kindName(*child) : type) + "),";
        if (line.size() + item.size() > width) text += std::exchange(line, prefix + " ") + "\n";
        line += item;
    }
    if (!line.ends_with(',')) return "";
    line.back() = '\n';
    return text + line;
}

std::string literal(std::string_view text) {
    std::string out;
    model::appendJsonString(out, text);
    return out;
}

std::map<std::string, std::string> valuesOf(const Project& project) {
    const auto literals = [](Words texts) {
        for (auto& text : texts) text = literal(text);
        return model::join(texts, ", ");
    };
    return {{"module", project.module},
            {"name", project.name},
            {"modules", literals(project.modules)},
            {"modpath", literals(project.modpath)},
            {"prefix", project.prefix},
            {"path", literal(project.sample ? project.sample->path : "/")}};
}

std::string fill(std::string_view text, const std::map<std::string, std::string>& values) {
    std::string out;
    while (!text.empty()) {
        const auto end = text[0] == '@' ? text.find('@', 1) : std::string_view::npos;
        const auto value = end != std::string_view::npos
                               ? values.find(std::string(text.substr(1, end - 1)))
                               : values.end();
        out += value != values.end() ? value->second : text.substr(0, 1);
        text.remove_prefix(value != values.end() ? end + 1 : 1);
    }
    return out;
}

}  // namespace backplane::cli
