#include "ycontrol/routing/coverage.hpp"

#include <algorithm>

#include "model/tree/print.hpp"

namespace backplane::ycontrol {

using model::Delta;
using model::Node;

bool isUserMove(const Delta& delta) { return delta.moved && delta.schema().userOrdered; }

bool Coverage::covers(const Node& child) const {
    return !share_.standsApart(child.schema()) && share_.admits(child);
}

bool Coverage::hasValue(const Node& node) const {
    if (!node.schema().isStructural()) return true;
    for (const model::Glance glance(node); const auto run : glance->runs()) {
        if (share_.standsApart(run.first->schema())) continue;
        for (const auto& child : run) {
            if (share_.admits(child) && hasValue(child)) return true;
        }
    }
    return false;
}

bool Coverage::exists(const Node& node) const {
    return !node.schema().isStructural() ||
           model::anyChild(*model::Glance(node), [&](const Node& child) {
               return share_.admits(child) && exists(child);
           });
}

bool Coverage::holdsOwnData(const Node& root) const {
    std::vector<const model::SchemaNode*> telling;
    const auto collect = [&](const auto& counts) {
        if (!telling.empty()) return;
        for (const auto* node : share_.edits.begin()->first->module->schema->nodes()) {
            if (node->config && counts(*node) && share_.takesEditsOf(*node))
                telling.push_back(node);
        }
    };
    if (share_.edits.empty()) return false;
    collect([&](const auto& node) { return share_.narrows(node); });
    collect([](const auto& node) { return node.kind == model::Kind::List; });
    collect([](const auto& node) { return node.isData() && !node.isStructural(); });
    bool found = false;
    for (const auto* kind : telling) {
        model::forEachInstance(root, *kind, [&](const Node& node) {
            found = found || (!node.isDefault() && share_.admitsAll(node) && reaches(node));
        });
    }
    return found;
}

bool Coverage::reaches(const Node& node) const {
    for (const auto* above = &node.schema(); above != nullptr; above = above->parent) {
        if (share_.styleOf(*above) != nullptr) return node.isExplicit();
    }
    bool found = false;
    model::forEachChild(node, [&](const Node& child) {
        found = found || (share_.editRoutes.contains(&child.schema()) && share_.admits(child) &&
                          reaches(child));
    });
    return found;
}

bool Coverage::differs(const Delta& delta) const {
    if (delta.before == nullptr || delta.after == nullptr) return hasValue(delta.node());
    if (isUserMove(delta) || !delta.before->hasSameValue(*delta.after)) return true;
    return std::ranges::any_of(
        delta.children, [&](const Delta& child) { return covers(child.node()) && differs(child); });
}

void Coverage::open(std::string& out, const Node& node, const model::Module* context) const {
    model::openXml(out, node, context, withMarks_ ? model::markOf(node) : "");
}

void Coverage::append(std::string& out, const Node& node, const model::Module* context) const {
    open(out, node, context);
    for (const model::Glance glance(node); const auto run : glance->runs()) {
        if (share_.standsApart(run.first->schema())) continue;
        for (const auto& child : run) {
            if (share_.admits(child) && hasValue(child)) append(out, child, node.schema().module);
        }
    }
    model::closeXml(out, node);
}

std::string Coverage::xml(const Node& node) const {
    std::string out;
    out.reserve(256);
    append(out, node, nullptr);
    return out;
}

void Coverage::appendChanged(std::string& out, const Delta& delta,
                             const model::Module* context) const {
    const auto& node = *delta.after;
    if (delta.before == nullptr) {
        append(out, node, context);
        return;
    }
    open(out, node, context);
    for (const auto* key : node.schema().keys) append(out, *node.first(*key), node.schema().module);
    for (const auto& child : delta.children) {
        if (child.after != nullptr && covers(*child.after) && differs(child))
            appendChanged(out, child, node.schema().module);
    }
    model::closeXml(out, node);
}

std::string Coverage::changedXml(const Delta& delta) const {
    std::string out;
    appendChanged(out, delta, nullptr);
    return out;
}

std::optional<EditVars> Coverage::placement(const Delta& delta) const {
    const auto& schema = delta.schema();
    if (!schema.userOrdered || delta.after == nullptr || (delta.before != nullptr && !delta.moved))
        return std::nullopt;
    EditVars vars;
    vars.move = delta.moved;
    const auto* previous = delta.tail ? nullptr : delta.after->previous();
    while (previous != nullptr && !share_.admits(*previous)) previous = previous->previous();
    vars.insertOp = delta.tail ? "last" : previous != nullptr ? "after" : "first";
    if (previous == nullptr) return vars;
    const bool isList = schema.kind == model::Kind::List;
    vars.insertMode = isList ? "key" : "value";
    vars.insertStr = isList ? model::keyPredicates(*previous) : previous->value();
    open(vars.insertVal.xml, *previous, nullptr);
    for (const auto* key : schema.keys)
        append(vars.insertVal.xml, *previous->first(*key), schema.module);
    model::closeXml(vars.insertVal.xml, *previous);
    return vars;
}

std::vector<const Delta*> Coverage::ordered(const Delta& delta) const {
    std::vector<const Delta*> children;
    std::unordered_map<const Node*, const Delta*> narrowed;
    std::vector<const model::SchemaNode*> lists;
    for (const auto& child : delta.children) {
        const auto& schema = child.schema();
        if (!share_.admits(child.node())) continue;
        const bool isPlaced = child.after != nullptr &&
                              (child.before == nullptr || child.moved || child.before->isDefault());
        if (!isPlaced || !schema.userOrdered || !share_.narrows(schema)) {
            children.push_back(&child);
            continue;
        }
        // The entry in front within the share may stand anywhere, so the whole list decides.
        narrowed.emplace(child.after, &child);
        if (lists.empty() || lists.back() != &schema) lists.push_back(&schema);
    }
    if (narrowed.size() == 1) {
        children.push_back(narrowed.begin()->second);
        return children;
    }
    for (const auto* list : lists) {
        for (const auto& entry : delta.after->all(*list)) {
            if (const auto found = narrowed.find(&entry); found != narrowed.end())
                children.push_back(found->second);
        }
    }
    return children;
}

}  // namespace backplane::ycontrol
