// Divides stubs into files, and gives both short names.

#include <algorithm>
#include <set>

#include "base/text.hpp"
#include "cli/generator/project.hpp"

namespace backplane::cli {
namespace {

using model::SchemaNode;
using Nodes = std::vector<const SchemaNode*>;
using Names = std::map<const SchemaNode*, Words>;

constexpr std::size_t stubsInAFile = 40;
constexpr std::size_t leastSplitOff = 4;

Words wordsOf(std::string_view name) {
    std::string spaced;
    for (std::size_t i = 0; i < name.size(); ++i) {
        if (i != 0 && std::isupper(name[i]) != 0 && std::islower(name[i - 1]) != 0) spaced += ' ';
        spaced += std::isalnum(name[i]) != 0 ? char(std::tolower(name[i])) : ' ';
    }
    return base::split(spaced, ' ');
}

void prepend(Words& words, std::string_view name) {
    const auto more = wordsOf(name);
    words.insert(words.begin(), more.begin(), more.end());
}

std::string_view nameAbove(const SchemaNode& node, unsigned distance) {
    return distance < node.depth ? std::string_view(node.ancestor(node.depth - distance).name) : "";
}

/// Names each node for itself and for the nearest ancestors that tell it from the others, so that
/// .../ipv4/addresses/address becomes ipv4Address. `nodes` agree up to `distance` steps above them.
void tellApart(const Nodes& nodes, unsigned distance, Names& names) {
    std::map<std::string_view, Nodes> groups;
    for (const auto* node : nodes) groups[nameAbove(*node, distance)].push_back(node);
    for (const auto& [name, group] : groups) {
        const bool saysLittle = distance == 0 && (name == "config" || name == "state");
        for (const auto* node : group) {
            const auto below = distance == 1 ? node->name : "";
            if (distance == 0 || groups.size() > 1 || below == "config" || below == "state")
                prepend(names[node], name);
        }
        if (!name.empty() && (group.size() > 1 || saysLittle))
            tellApart(group, distance + 1, names);
    }
}

/// Makes the words an identifier that is not yet taken.
Words claim(Words words, const SchemaNode& node, std::set<std::string>& taken) {
    if (words.empty() || std::isdigit(words[0][0]) != 0) words.insert(words.begin(), "node");
    if (taken.contains(base::join(words, "")) && node.module != nullptr)
        std::ranges::move(wordsOf(node.module->name), std::back_inserter(words));
    for (int number = 2; !taken.insert(base::join(words, "")).second; ++number) {
        if (number > 2) words.pop_back();
        words.push_back(std::to_string(number));
    }
    return words;
}

/// Gives each stub the node that heads its file: its top-level node, or one below where that
/// would be too much. All of `stubs` are at or below `top`.
void divide(std::span<const Stub> stubs, const SchemaNode& top, const SchemaNode& head,
            std::map<const SchemaNode*, const SchemaNode*>& heads) {
    std::vector<std::pair<const SchemaNode*, std::span<const Stub>>> branches;
    for (auto at = stubs.begin(); at != stubs.end();) {
        const auto& child = at->node->ancestor(top.depth + 1);
        const auto isInside = [&](const Stub& stub) { return child.contains(*stub.node); };
        const auto end = &child == &top ? at + 1 : std::find_if_not(at, stubs.end(), isInside);
        if (child.isData() && &child != &top) branches.emplace_back(&child, std::span(at, end));
        for (; at != end; ++at) heads[at->node] = &head;
    }
    std::ranges::stable_sort(branches, std::greater(),
                             [](auto& item) { return item.second.size(); });
    auto left = stubs.size();
    for (const auto& [child, branch] : branches) {
        if (top.depth != 0 && (left <= stubsInAFile || branch.size() < leastSplitOff)) break;
        const bool isNearlyAll = top.depth != 0 && stubs.size() - branch.size() < leastSplitOff;
        divide(branch, *child, isNearlyAll ? head : *child, heads);
        left -= branch.size();
    }
}

/// The name of each stub's part.
std::map<const SchemaNode*, std::string> partNames(const std::vector<Stub>& stubs,
                                                   const EarlierNames& earlier) {
    std::map<const SchemaNode*, std::string> names;
    std::set<std::string> taken;
    for (const auto& stub : stubs) {
        for (const auto* at = stub.node; at != nullptr; at = at->parent) {
            const auto known = earlier.find(at);
            if (known == earlier.end()) continue;
            auto name = names[stub.node] = known->second.part;
            std::erase(name, '_');
            taken.insert(name);
            break;
        }
    }
    auto fresh = stubs;
    std::erase_if(fresh, [&](const Stub& stub) { return names.contains(stub.node); });
    // A few stubs join the main file, unless the project has parts.
    if (fresh.size() <= stubsInAFile && taken.size() == taken.count("")) return names;
    if (fresh.empty()) return names;
    std::map<const SchemaNode*, const SchemaNode*> heads;
    const auto& root = fresh[0].node->ancestor(0);
    divide(fresh, root, root, heads);
    std::map<const SchemaNode*, Nodes> byTop;
    for (const auto& stub : fresh) {
        auto& group = byTop[&heads[stub.node]->ancestor(1)];
        if (std::ranges::count(group, heads[stub.node]) == 0) group.push_back(heads[stub.node]);
    }
    Names words;
    for (const auto& [top, group] : byTop) tellApart(group, 0, words);
    std::map<const SchemaNode*, std::string> byHead;
    for (const auto& stub : fresh) {
        const auto& head = *heads[stub.node];
        auto& name = byHead[&head];
        if (name.empty()) {
            auto& own = words[&head];
            const auto top = wordsOf(head.depth == 0 ? "operations" : head.ancestor(1).name);
            if (std::ranges::mismatch(top, own).in1 != top.end())
                own.insert(own.begin(), top.begin(), top.end());
            name = base::join(claim(own, head, taken), "_");
        }
        names[stub.node] = name;
    }
    return names;
}

void nameStubs(std::vector<Stub>& stubs, const EarlierNames& earlier) {
    std::set<std::string> taken;
    Nodes nodes;
    for (auto& stub : stubs) {
        nodes.push_back(stub.node);
        const auto known = earlier.find(stub.node);
        if (known != earlier.end() && taken.insert(base::join(known->second.words, "")).second)
            stub.words = known->second.words;
    }
    Names names;
    tellApart(nodes, 0, names);
    for (auto& stub : stubs) {
        if (stub.words.empty()) stub.words = claim(names[stub.node], *stub.node, taken);
    }
}

}  // namespace

Words fullWords(const SchemaNode& node) {
    Words words;
    for (const auto* at = &node; at != nullptr; at = at->parent) prepend(words, at->name);
    return words;
}

std::vector<Part> partsFor(std::vector<Stub> stubs, const EarlierNames& earlier) {
    auto names = partNames(stubs, earlier);
    std::map<std::string, std::vector<Stub>> byName{{"", {}}};
    for (auto& stub : stubs) byName[names[stub.node]].push_back(std::move(stub));
    std::vector<Part> parts;
    for (auto& [name, members] : byName) {
        nameStubs(members, earlier);
        parts.push_back({name, std::move(members)});
    }
    return parts;
}

}  // namespace backplane::cli
