// Decides which nodes get stubs, and gives both languages what their templates need.

#include <algorithm>

#include "base/escape.hpp"
#include "base/text.hpp"
#include "cli/generator/project.hpp"
#include "model/schema/describe.hpp"

namespace backplane::cli {

using model::Kind;
using model::SchemaNode;

std::vector<Stub> stubsFor(const model::Schema& schema, const Words& modules,
                           const std::function<bool(const SchemaNode&)>& wanted) {
    const auto isOurs = [&](const SchemaNode& node) {
        return node.module != nullptr && std::ranges::count(modules, node.module->name) != 0;
    };
    const auto isStateLeaf = [&](const SchemaNode* node) {
        return node->state && node->isTerminal() && isOurs(*node);
    };
    std::vector<Stub> stubs;
    const std::function<void(const SchemaNode&, bool)> visit = [&](const auto& parent,
                                                                   bool hasStub) {
        for (const auto* nodes : {&parent.children, &parent.operations}) {
            for (const auto* node : *nodes) {
                const bool getsStub =
                    isOurs(*node) && !(node->isTerminal() && hasStub) && wanted(*node);
                if (getsStub) {
                    stubs.push_back(
                        {node,
                         {},
                         node->isData() && node->config,
                         node->state || std::ranges::any_of(node->children, isStateLeaf)});
                }
                // The entries of a list without keys cannot be told apart, so one callback has all.
                if (node->isData() && (node->kind != Kind::List || !node->keys.empty()))
                    visit(*node, getsStub);
            }
        }
    };
    visit(schema.root(), false);
    return stubs;
}

std::string stemOf(const Project& project, const Part& part) {
    return part.name.empty() ? project.name : project.name + "_parts/" + part.name;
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
    base::appendJsonString(out, text);
    return out;
}

std::map<std::string, std::string> valuesOf(const Project& project) {
    const auto literals = [](Words texts) {
        for (auto& text : texts) text = literal(text);
        return base::join(texts, ", ");
    };
    auto modules = project.modules;
    modules.insert(modules.end(), project.features.begin(), project.features.end());
    return {{"module", project.module},
            {"name", project.name},
            {"modules", literals(modules)},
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
