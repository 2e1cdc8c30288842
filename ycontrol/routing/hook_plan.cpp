// Finds the calls of Set Hooks, Post Set Hooks and Transaction Hooks.

#include <algorithm>

#include "ycontrol/routing/coverage.hpp"
#include "ycontrol/routing/handover.hpp"
#include "ycontrol/routing/plan.hpp"

namespace backplane::ycontrol {
namespace {

using model::Delta;
using model::Node;

class HookPlanner {
public:
    HookPlanner(const Share& share, const Share::HookPoint& hook, const PlanOptions& options,
                Plan& plan)
        : share_(share), hook_(hook), options_(options), plan_(plan) {}

    void visit(const Delta& delta) {
        if (!delta.schema().contains(*hook_.node) || !share_.admits(delta.node())) return;
        if (delta.before == nullptr || delta.after == nullptr) {
            whole(delta.node(), delta.after != nullptr ? "create" : "delete");
        } else if (&delta.schema() != hook_.node) {
            for (const auto& child : delta.children) visit(child);
        } else if (fires(delta, true)) {
            const bool isGone = !delta.after->isExplicit() && delta.isReplaced();
            add(delta.before, isGone ? nullptr : delta.after,
                isGone               ? "delete"
                : delta.isReplaced() ? "replace"
                                     : "merge");
        }
    }

    void whole(const Node& top, std::string_view operation) {
        model::forEachInstance(top, *hook_.node, [&](const Node& node) {
            if (!share_.admitsAll(node) || !node.isExplicit() || isAdded(node)) return;
            const bool isDelete = operation == "delete";
            add(isDelete ? &node : nullptr, isDelete ? nullptr : &node,
                operation == "create" && node.schema().isStructural() ? "merge" : operation);
        });
    }

private:
    /// Added edits trigger no further set hooks.
    [[nodiscard]] bool isAdded(const Node& node) const {
        return hook_.type != HookType::Transaction && options_.additions != nullptr &&
               std::ranges::any_of(*options_.additions, [&](const Addition& addition) {
                   return addition.path.covers(node);
               });
    }

    [[nodiscard]] bool fires(const Delta& delta, bool isTop) const {
        if (!share_.admits(delta.node()) || isAdded(delta.node())) return false;
        if (!isTop && !hook_.subtree && !delta.schema().isTerminal()) return false;
        return delta.before == nullptr || delta.after == nullptr || isUserMove(delta) ||
               delta.before->value() != delta.after->value() ||
               std::ranges::any_of(delta.children,
                                   [&](const Delta& child) { return fires(child, false); });
    }

    void add(const Node* before, const Node* after, std::string_view operation) {
        auto& edit = plan_.edits.emplace_back();
        edit.id = std::uint32_t(plan_.edits.size());
        edit.operation = operation;
        edit.path = hook_.node->prefixedPath();
        edit.hook = {edit.path, hook_.subtree ? "subtree" : "node",
                     std::string(nameOf(hook_.type))};
        edit.keys.xml = keysXml(after != nullptr ? *after : *before);
        if (after != nullptr) edit.newValue.xml = subtreeXml(*after, share_, hook_.subtree);
        plan_.earlier.push_back({before});
    }

    const Share& share_;
    const Share::HookPoint& hook_;
    const PlanOptions& options_;
    Plan& plan_;
};

}  // namespace

Plan Plan::ofHooks(const Delta& delta, const Share& share, HookType type,
                   const PlanOptions& options) {
    Plan plan;
    if (!share.hooks.empty()) plan.handovers = withHandovers(delta, share);
    for (const auto& hook : share.hooks) {
        if (hook.type == type)
            HookPlanner(share, hook, options, plan).visit(plan.handovers ? *plan.handovers : delta);
    }
    return plan;
}

Plan Plan::ofLoadHooks(const Node& root, const Share& share, HookType type) {
    Plan plan;
    const PlanOptions options;
    for (const auto& hook : share.hooks) {
        if (hook.type == type) HookPlanner(share, hook, options, plan).whole(root, "load");
    }
    return plan;
}

}  // namespace backplane::ycontrol
