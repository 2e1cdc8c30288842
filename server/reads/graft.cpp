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
    auto* same = mayRepeat ? nullptr : parent.findSame(*child);
    if (same == nullptr) return changes_.attach(parent, std::move(child));
    if (same->schema().isTerminal()) {
        if (same->isUncommitted() || !confirmed_.insert(same).second || same->hasSameValue(*child))
            return *same;
        changes_.detach(*same);
        return changes_.attach(parent, std::move(child));
    }
    while (auto* entry = model::firstAfterKeys(*child)) {
        const bool isNewRun = !hasReported(*same, entry->schema());
        while (entry != nullptr)
            add(*same, child->remove(*std::exchange(entry, entry->next())), isNewRun);
    }
    return *same;
}

std::string_view Graft::originOf(const Node& node) const {
    if (node.schema().isKey) return originOf(*node.parent());
    const bool isForeign = node.isUncommitted() && node.isExplicit();
    for (const auto* at = &node; at != nullptr; at = isForeign ? at->parent() : nullptr) {
        if (const auto found = origins_.find(at); found != origins_.end()) return found->second;
    }
    return isForeign ? "unknown" : node.isExplicit() ? "intended" : "default";
}

}  // namespace backplane::server
