#include "server/reads/graft.hpp"

#include "model/tree/bind.hpp"

namespace backplane::server {

using model::Node;

bool Graft::hasReported(const Node& parent, const model::SchemaNode& child) {
    return child.config || parent.first(child) != nullptr;
}

Node& Graft::add(Node& parent, model::NodePtr child, bool mayRepeat) {
    if (parent.isUncommitted())
        return mayRepeat ? parent.insert(std::move(child))
                         : model::mergeChild(parent, std::move(child));
    const auto attach = [&]() -> Node& {
        confirm(parent);
        auto& added = changes_.attach(parent, std::move(child));
        reportedIn_[&parent].push_back(&added);
        return added;
    };
    auto* same = mayRepeat ? nullptr : parent.findSame(*child);
    if (same == nullptr) return attach();
    const bool isNews = !same->isUncommitted() && confirm(*same);
    if (same->schema().isTerminal()) {
        if (!isNews || same->hasSameValue(*child)) return *same;
        changes_.detach(*same);
        return attach();
    }
    while (auto* entry = model::firstAfterKeys(*child)) {
        const bool isNewRun = !hasReported(*same, entry->schema());
        while (entry != nullptr)
            add(*same, child->remove(*std::exchange(entry, entry->next())), isNewRun);
    }
    return *same;
}

bool Graft::confirm(Node& node) {
    if (node.parent() == nullptr || !confirmed_.insert(&node).second) return false;
    reportedIn_[node.parent()].push_back(&node);
    confirm(*node.parent());
    return true;
}

void Graft::remove(Node& node) {
    node.isAttached() ? changes_.detach(node) : void(node.parent()->remove(node));
}

std::vector<Node*> Graft::reportedIn(const Node& parent) const {
    const auto found = reportedIn_.find(&parent);
    return found != reportedIn_.end() ? found->second : std::vector<Node*>();
}

std::string_view Graft::originOf(const Node& node, bool isApplied) const {
    if (node.schema().isKey) return originOf(*node.parent(), isApplied);
    const bool isForeign = (node.isUncommitted() && node.isExplicit()) || !isApplied;
    for (const auto* at = &node; at != nullptr; at = isForeign ? at->parent() : nullptr) {
        if (const auto found = origins_.find(at); found != origins_.end()) return found->second;
    }
    return isForeign ? "unknown" : node.isExplicit() ? "intended" : "default";
}

}  // namespace backplane::server
