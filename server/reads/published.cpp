#include "server/reads/published.hpp"

#include <algorithm>

namespace backplane::server {
namespace {

using model::Node;
using model::SchemaNode;
using model::Selection;

void addChildren(const Node& kept, const Selection& part, Graft& graft, Node& parent) {
    const auto add = [&](const Node& child, const Selection& own) {
        const auto& schema = child.schema();
        if (schema.state) return void(graft.add(parent, child.clone(&parent)));
        auto* same = schema.isKey ? nullptr : parent.findSame(child);
        if (same != nullptr) addChildren(child, own, graft, *same);
    };
    const auto isOfState = [](const Selection::Match& match) { return match.first->state; };
    if (part.whole || std::ranges::any_of(part.matches, isOfState))
        return model::forEachChild(kept, [&](const Node& child) {
            add(child, {&child.schema(), true});
        });
    for (const auto& own : part.children) {
        for (const auto* child : own.candidates(kept)) add(*child, own);
    }
}

bool isPublished(const Subsystem& subsystem, const SchemaNode& node) {
    if (subsystem.published.nodes.contains(&node) &&
        (node.isTerminal() || (node.isMultiple() && node.keys.empty())))
        return true;
    return !node.isTerminal() && std::ranges::all_of(node.children, [&](const SchemaNode* child) {
        return isPublished(subsystem, *child);
    });
}

}  // namespace

void addPublished(const Subsystem& subsystem, const Selection& selection, Graft& graft,
                  Node& root) {
    const auto& kept = subsystem.published.root;
    if (subsystem.isLive() && kept && &kept->schema() == &root.schema())
        addChildren(*kept, selection, graft, root);
}

bool reportsUnpublished(const Subsystem& subsystem, const SchemaNode& node) {
    return subsystem.isLive() &&
           std::ranges::any_of(subsystem.share->getters, [&](const SchemaNode* getter) {
               const auto& top = getter->isData() ? *getter : *getter->parent;
               return top.contains(node) ? !isPublished(subsystem, node)
                                         : node.contains(top) && !isPublished(subsystem, top);
           });
}

}  // namespace backplane::server
