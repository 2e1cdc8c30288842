#include "server/reads/state_settler.hpp"

#include <algorithm>

#include "base/log.hpp"
#include "model/edit/settle.hpp"
#include "model/tree/path.hpp"

namespace backplane::server {

using model::Kind;
using model::Node;
using model::SchemaNode;
using Traits = StateRules::Traits;

void StateSettler::settleAll(Node& root) {
    if (!asked.empty()) settle(root);
    isSettled_ = true;
}

void StateSettler::settleLate(Node& entry) {
    if (isSettled_) settle(entry);
}

/// Each round of the loops adds a default or removes a node, so they end.
void StateSettler::settle(Node& top) {
    walk(top, &Traits::hasChoice, [&](Node& node) { choose(node, node.schema()); });
    for (bool goesOn = true; std::exchange(goesOn, false);
         goesOn &= std::exchange(hasPutOff_, false))
        walk(top, &Traits::hasDefault, [&](Node& node) { goesOn |= fill(node); });
    for (bool goesOn = true; std::exchange(goesOn, false);)
        walk(top, &Traits::hasCondition, [&](Node& node) { goesOn |= prune(node); });
}

void StateSettler::walk(Node& node, Trait trait, const std::function<void(Node&)>& step) {
    if (!(rules_.below(node.schema()).*trait)) return;
    step(node);
    if (!node.isUncommitted()) {
        for (auto* child : graft_.reportedIn(node)) {
            base::breathe();
            if (child->isLinked()) walk(*child, trait, step);
        }
        return;
    }
    for (const auto run : node.runs()) {
        if (!(rules_.below(run.first->schema()).*trait)) continue;
        for (auto& child : run) walk(child, trait, step);
    }
}

const SchemaNode* StateSettler::activeCase(const Node& node, const SchemaNode& choice) const {
    const auto declared = activeCases_.find({&node, &choice});
    const SchemaNode* best = nullptr;
    int bestRank = 0;
    for (const auto* branch : choice.members) {
        int rank = declared != activeCases_.end() && declared->second == branch->name ? 4 : 0;
        for (const auto* child : branch->children) {
            const auto* first = node.first(*child);
            if (first == nullptr || !first->isExplicit()) continue;
            // Only in operational may what a card says take the place of configuration.
            const int configured = isOperational_ ? 2 : 5;
            rank = std::max(rank, child->state ? 1 : first->isUncommitted() ? 3 : configured);
        }
        if (rank > bestRank) std::tie(best, bestRank) = std::pair(branch, rank);
    }
    return best;
}

void StateSettler::choose(Node& node, const SchemaNode& owner) {
    for (const auto* choice : owner.members) {
        const auto* active = choice->kind == Kind::Choice ? activeCase(node, *choice) : nullptr;
        if (active == nullptr) continue;
        for (const auto* child : choice->children) {
            if (std::ranges::count(active->children, child) == 0 &&
                (isOperational_ || child->holdsState))
                removeAll(node, *child);
        }
        choose(node, *active);
    }
}

const SchemaNode* StateSettler::getterOf(const SchemaNode& node) const {
    const auto* at = &node;
    while (at != nullptr && !getters.contains(at)) at = at->owner;
    return at;
}

bool StateSettler::fill(Node& node) {
    bool hasAdded = false;
    for (const auto* child : node.schema().children) {
        // A callback of its own has had its say, and a card that is away has no defaults in use.
        if (!child->state || !child->isImplicit() || node.first(*child) != nullptr ||
            (child->isStructural() && !rules_.below(*child).hasDefault) ||
            getters.contains(child) || !asked.contains(getterOf(*child)))
            continue;
        const auto* branch = child->owner;
        const auto* active =
            branch->kind == Kind::Case ? activeCase(node, *branch->owner) : nullptr;
        if (active != nullptr ? active != branch : !model::isCaseActive(node, *child)) continue;
        if (!child->conditions.empty() &&
            (!canJudge(node, *child) || model::falseCondition({&node}, *child) != nullptr)) {
            hasPutOff_ = true;
            continue;
        }
        for (auto& added : Node::implicit(*child, node)) graft_.add(node, std::move(added), true);
        hasAdded = true;
    }
    return hasAdded;
}

bool StateSettler::knowsState(const model::Dependency& read) const {
    const auto* getter = getterOf(*read.atom);
    const auto meets = [&](const SchemaNode* node) {
        return node->contains(*read.atom) || read.atom->contains(*node);
    };
    bool isInOtherEntries = false;
    for (const auto* at = read.atom; at->depth > read.top; at = at->parent)
        isInOtherEntries |= at->kind == Kind::List;
    return asked.contains(getter) && !(isInOtherEntries && away.contains(getter)) &&
           std::ranges::none_of(tooDeep, meets);
}

/// Of an entry that is not configured, a card need not report the leafs of configuration.
bool StateSettler::knowsConfig(const Node& parent, const model::Dependency& read) const {
    const auto* at = &parent.ancestor(read.top);
    if (!at->schema().contains(*read.atom)) return true;
    while (&at->schema() != read.atom) {
        const auto& step = read.atom->ancestor(at->schema().depth + 1);
        model::Keys keys;
        for (const auto* key : step.keys) {
            const auto join = std::ranges::find(read.joins, key, &model::Join::key);
            const auto* leaf = join != read.joins.end()
                                   ? model::firstInstance(parent.ancestor(join->top), *join->leaf)
                                   : nullptr;
            if (leaf == nullptr) return getterOf(step) == nullptr;
            keys.emplace_back(leaf->value());
        }
        const auto* next = keys.empty() ? at->first(step) : at->find(step, keys);
        if (next == nullptr && !keys.empty()) return getterOf(step) == nullptr;
        if (next == nullptr) return !read.atom->isTerminal() || !at->isUncommitted();
        at = next;
    }
    return true;
}

/// False where the condition reads something that this read cannot know.
bool StateSettler::canJudge(const Node& parent, const SchemaNode& child) {
    return std::ranges::all_of(rules_.readFor(child), [&](const model::Dependency& read) {
        return read.atom->state ? knowsState(read) : knowsConfig(parent, read);
    });
}

bool StateSettler::prune(Node& node) {
    bool hasRemoved = false;
    for (const auto* child : node.schema().children) {
        const auto* first = StateRules::isConditional(*child) ? node.first(*child) : nullptr;
        if (first == nullptr || !first->isUncommitted() || !canJudge(node, *child) ||
            model::falseCondition({&node}, *child) == nullptr)
            continue;
        removeAll(node, *child);
        hasRemoved = true;
    }
    return hasRemoved;
}

void StateSettler::removeAll(Node& parent, const SchemaNode& child) {
    if (parent.first(child) == nullptr) return;
    log::debug("left out {}: its case or its when does not hold", model::pathOf(parent, child));
    if (!isSettled_) ruledOut_.emplace(&parent, &child);
    for (auto* node = parent.first(child); node != nullptr; base::breathe())
        graft_.remove(*std::exchange(node, node->next()));
}

}  // namespace backplane::server
