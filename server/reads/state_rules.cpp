#include "server/reads/state_rules.hpp"

#include <algorithm>

namespace backplane::server {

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
    for (const auto& read : reads) {
        for (const auto* at = read.atom; at->depth > read.top; at = at->parent)
            readAcross_.insert(at);
    }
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
        if (read.atom->state || read.atom->config) reads.insert({read.top, read.atom, read.joins});
    }
}

const StateRules::Reads& StateRules::escaping(const SchemaNode& node) {
    if (const auto known = escaping_.find(&node); known != escaping_.end()) return known->second;
    base::breathe();
    Reads reads;
    if (node.parent != nullptr) addOwn(node, reads);
    for (const auto* child : node.children) {
        if (child->isTerminal()) addOwn(*child, reads);
        if (!child->isTerminal() && child->holdsState) reads.merge(Reads(escaping(*child)));
    }
    std::erase_if(reads, [&](const auto& read) { return read.top >= node.depth; });
    return escaping_[&node] = std::move(reads);
}

StateRules::Reads StateRules::withKeysOf(const Selection& part, const Reads& reads) {
    Reads keyed;
    for (auto read : reads) {
        for (const auto& join : read.joins) {
            const auto match = std::ranges::find(part.matches, join.leaf, &Selection::Match::first);
            if (match == part.matches.end() || !join.leaf->isKey || join.top != part.schema->depth)
                continue;
            if (const auto value = model::tryParseValue(*join.key, match->second))
                read.keys.emplace_back(join.key, value->text);
        }
        keyed.insert(std::move(read));
    }
    return keyed;
}

StateRules::Reads StateRules::widen(Selection& part, bool& hasGrown) {
    const auto& node = *part.schema;
    base::breathe();
    if (part.whole)
        return node.holdsState || node.parent == nullptr ? withKeysOf(part, escaping(node))
                                                         : Reads();
    Reads reads;
    if (node.parent != nullptr) addOwn(node, reads);
    for (const auto& match : part.matches) addOwn(*match.first, reads);
    for (auto& child : part.children) reads.merge(widen(child, hasGrown));
    if (!part.matches.empty()) reads = withKeysOf(part, reads);
    // Deepest first, as a container is read whole only if nothing in it is named.
    std::vector<Read> inside;
    std::erase_if(reads, [&](const Read& read) {
        if (read.top == node.depth) inside.push_back(read);
        return read.top >= node.depth;
    });
    std::ranges::stable_sort(inside, std::greater(),
                             [](const Read& read) { return read.atom->id; });
    for (const auto& read : inside) {
        std::vector<model::Step> steps;
        for (auto depth = node.depth; depth < read.atom->depth;) {
            auto& step = steps.emplace_back(model::Step{&read.atom->ancestor(++depth)});
            for (const auto* key : step.schema->keys) {
                const auto given = std::ranges::find(read.keys, key, &Selection::Match::first);
                step.keys.push_back(given != read.keys.end() ? std::optional(given->second)
                                                             : std::nullopt);
            }
        }
        if (!steps.empty()) hasGrown |= part.include(steps);
    }
    return reads;
}

void StateRules::widen(Selection& selection) {
    for (bool hasGrown = true; std::exchange(hasGrown, false);) widen(selection, hasGrown);
}

}  // namespace backplane::server
