#include "server/reads/overlay.hpp"

namespace backplane::server {

using model::Node;

void Graft::lend(Node& from, Node& to) {
    std::vector<Node*> children;
    model::forEachChild(from, [&](Node& child) {
        if (!child.schema().isKey) children.push_back(&child);
    });
    for (auto* child : children) {
        const auto& schema = child->schema();
        auto* same = schema.config ? to.findSame(*child) : nullptr;
        if (same != nullptr && same->value() == child->value()) {
            const auto origin = overlay_.origins.find(child);
            if (origin != overlay_.origins.end()) origins_.emplace(same, origin->second);
            if (!schema.isTerminal()) lend(*child, *same);
            continue;
        }
        loans_.push_back({child, &from, same != nullptr ? to.remove(*same) : nullptr});
        to.insert(from.remove(*child));
        if (schema.config) foreign_.insert(child);
    }
}

Graft::~Graft() {
    for (auto& [node, home, displaced] : loans_) {
        auto& host = *node->parent();
        home->insert(host.remove(*node));
        if (displaced) host.insert(std::move(displaced));
    }
}

std::string_view Graft::originOf(const Node& node) const {
    if (const auto own = origins_.find(&node); own != origins_.end()) return own->second;
    std::string_view reported;
    bool isForeign = false;
    for (const auto* at = &node; at != nullptr; at = at->parent()) {
        isForeign |= foreign_.contains(at);
        if (const auto found = overlay_.origins.find(at);
            found != overlay_.origins.end() && reported.empty())
            reported = found->second;
        if (const auto found = origins_.find(at); found != origins_.end() && reported.empty())
            reported = found->second;
    }
    if (node.schema().isKey) return originOf(*node.parent());
    if (isForeign) return reported.empty() ? "unknown" : reported;
    return node.isExplicit() ? "intended" : "default";
}

}  // namespace backplane::server
