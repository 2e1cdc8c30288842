#include "server/reads/state_rules.hpp"

#include <algorithm>

namespace backplane::server {

using model::Kind;
using model::SchemaNode;
using model::Selection;

const StateRules::Traits& StateRules::below(const SchemaNode& node) {
    static const Traits none;
    if (node.isTerminal()) return none;
    if (const auto known = traits_.find(&node); known != traits_.end()) return known->second;
    Traits found;
    for (const auto* child : node.children) {
        const auto& inner = below(*child);
        found.hasChoice |= inner.hasChoice || child->owner != &node;
        found.hasDefault |= inner.hasDefault || (child->state && !child->defaults.empty());
        found.hasCondition |= inner.hasCondition || isConditional(*child);
    }
    return traits_[&node] = found;
}

const std::vector<model::Dependency>& StateRules::readFor(const SchemaNode& node) {
    const auto [known, isNew] = reads_.try_emplace(&node);
    auto& reads = known->second;
    if (!isNew) return reads;
    for (const auto& when : node.conditions)
        std::ranges::copy(dependenciesOf(*when.test, contextOf(when, node)),
                          std::back_inserter(reads));
    const auto* choice = &node;
    while (choice->owner != choice->parent) choice = choice->owner;
    if (choice != &node && node.state && node.isImplicit()) {
        for (const auto* rival : choice->children) reads.push_back({rival, node.depth - 1});
    }
    return reads;
}

void StateRules::addOwn(const SchemaNode& node, Reads& reads) {
    if (!node.holdsState || (node.conditions.empty() && node.owner == node.parent)) return;
    for (const auto& read : readFor(node)) {
        // Cards are asked for configuration only inside the entry that they report.
        bool isNear = true;
        for (const auto* at = read.atom; at->depth > read.top; at = at->parent)
            isNear &= at->kind != Kind::List;
        if (read.atom->state || (read.atom->config && isNear)) reads.emplace(read.top, read.atom);
    }
}

const StateRules::Reads& StateRules::escaping(const SchemaNode& node) {
    if (const auto known = escaping_.find(&node); known != escaping_.end()) return known->second;
    Reads reads;
    addOwn(node, reads);
    for (const auto* child : node.children) {
        if (child->isTerminal()) addOwn(*child, reads);
        if (!child->isTerminal() && child->holdsState) reads.merge(Reads(escaping(*child)));
    }
    std::erase_if(reads, [&](const auto& read) { return read.first >= node.depth; });
    return escaping_[&node] = std::move(reads);
}

StateRules::Reads StateRules::widen(Selection& part, bool& hasGrown) {
    const auto& node = *part.schema;
    base::breathe();
    if (part.whole) return node.parent != nullptr && node.holdsState ? escaping(node) : Reads();
    Reads reads;
    if (node.parent != nullptr) addOwn(node, reads);
    for (const auto& match : part.matches) addOwn(*match.first, reads);
    for (auto& child : part.children) reads.merge(widen(child, hasGrown));
    // Deepest first, as a container is read whole only if nothing in it is named.
    std::vector<const SchemaNode*> atoms;
    std::erase_if(reads, [&](const auto& read) {
        if (read.first == node.depth) atoms.push_back(read.second);
        return read.first >= node.depth;
    });
    std::ranges::sort(atoms, std::greater(), &SchemaNode::id);
    for (const auto* atom : atoms) {
        std::vector<model::Step> steps;
        for (auto depth = node.depth; depth < atom->depth;)
            steps.push_back({&atom->ancestor(++depth)});
        if (!steps.empty()) hasGrown |= part.include(steps);
    }
    return reads;
}

void StateRules::widen(Selection& selection) {
    for (bool hasGrown = true; std::exchange(hasGrown, false);) widen(selection, hasGrown);
}

}  // namespace backplane::server
