#include "model/tree/picks.hpp"

#include <algorithm>

#include "model/tree/anydata.hpp"

namespace backplane::model {

Picks::Entry& Picks::include(const Node& node) {
    const auto [entry, isNew] = entries_.try_emplace(&node);
    auto& found = entry->second;
    if (isNew && node.parent() != nullptr) include(*node.parent()).children.push_back(&node);
    return found;
}

void Picks::addInside(const Node& node, const std::function<bool(Inside&)>& choose) {
    if (!insides_.contains(&node)) {
        insides_.emplace(
            &node,
            Inside{Document::fromXmlFragment(anydataAsXml(node.schema(), node.typedValue()))});
    }
    if (choose(insides_.at(&node))) include(node);
    if (!has(node)) insides_.erase(&node);
}

std::string Picks::contentOf(const Node& node) const {
    const auto found = insides_.find(&node);
    return found != insides_.end()
               ? contentAsXml(found->second.content.root(), &found->second.chosen)
               : "";
}

void Picks::removeLast(const Node& node) {
    entries_.at(node.parent()).children.pop_back();
    for (NodeSet left{&node}; !left.empty();) {
        const auto entry = entries_.extract(left.back());
        insides_.erase(left.back());
        left.pop_back();
        left.insert(left.end(), entry.mapped().children.begin(), entry.mapped().children.end());
    }
}

bool Picks::isWhole(const Node& node) const {
    const auto found = entries_.find(&node);
    return found != entries_.end() && found->second.whole;
}

NodeSet Picks::children(const Node& node) const {
    NodeSet chosen;
    for (const auto* key : node.schema().keys) chosen.push_back(node.first(*key));
    const auto found = entries_.find(&node);
    if (found == entries_.end()) return chosen;
    std::ranges::copy_if(found->second.children, std::back_inserter(chosen),
                         [](const Node* child) { return !child->schema().isKey; });
    const auto idOf = [](const Node* child) {
        base::breathe();
        return child->schema().id;
    };
    if (!std::ranges::is_sorted(chosen, {}, idOf)) std::ranges::stable_sort(chosen, {}, idOf);
    for (auto at = chosen.begin(); at != chosen.end(); base::breathe()) {
        const auto& schema = (*at)->schema();
        const bool isAlone = at + 1 == chosen.end() || &at[1]->schema() != &schema;
        if (!schema.userOrdered || isAlone) {
            ++at;
            continue;
        }
        for (const auto& entry : node.all(schema)) {
            if (entries_.contains(&entry)) *at++ = &entry;
        }
    }
    return chosen;
}

}  // namespace backplane::model
