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
                Plan* plan, bool hasHandovers)
        : share_(share), hook_(hook), options_(options), plan_(plan), hasHandovers_(hasHandovers) {}

    bool hasCalls = false;

    void visit(const Delta& delta) {
        base::breathe();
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
               options_.additions->covers(node);
    }

    [[nodiscard]] bool fires(const Delta& delta, bool isTop) const {
        if (!share_.admits(delta.node()) || isAdded(delta.node())) return false;
        if (!isTop && !hook_.subtree && !delta.schema().isTerminal()) return false;
        return delta.before == nullptr || delta.after == nullptr || isUserMove(delta) ||
               !delta.before->hasSameValue(*delta.after) ||
               std::ranges::any_of(delta.children,
                                   [&](const Delta& child) { return fires(child, false); });
    }

    void add(const Node* before, const Node* after, std::string_view operation) {
        hasCalls = true;
        if (plan_ == nullptr) return;
        EditsAhead::Entry edit;
        edit.operation = operation;
        edit.hook = {hook_.node->prefixedPath(), hook_.subtree ? "subtree" : "node",
                     std::string(nameOf(hook_.type))};
        if (after != nullptr)
            edit.newValue.xml = subtreeXml(*after, share_, options_.isExtended, hook_.subtree);
        if (const Earlier earlier(options_, share_, hasHandovers_);
            const auto* old = earlier.find(before))
            edit.currentValue.xml = subtreeXml(*old, share_, options_.isExtended, hook_.subtree);
        plan_->add(edit, after != nullptr ? *after : *before, options_);
    }

    const Share& share_;
    const Share::HookPoint& hook_;
    const PlanOptions& options_;
    Plan* plan_;  ///< Null if the only question is whether there are calls.
    bool hasHandovers_;
};

bool planHooks(const Delta& delta, const Share& share, HookType type, const PlanOptions& options,
               Plan* plan) {
    if (std::ranges::count(share.hooks, type, &Share::HookPoint::type) == 0) return false;
    const auto handovers = withHandovers(delta, share);
    bool hasCalls = false;
    for (const auto& hook : share.hooks) {
        HookPlanner planner(share, hook, options, plan, handovers != nullptr);
        if (hook.type == type) planner.visit(handovers ? *handovers : delta);
        hasCalls |= planner.hasCalls;
    }
    return hasCalls;
}

}  // namespace

Plan Plan::ofHooks(const Delta& delta, const Share& share, HookType type,
                   const PlanOptions& options) {
    Plan plan;
    planHooks(delta, share, type, options, &plan);
    return plan;
}

bool Plan::hasHooks(const Delta& delta, const Share& share, HookType type) {
    return planHooks(delta, share, type, {}, nullptr);
}

Plan Plan::ofLoadHooks(const Node& root, const Share& share, HookType type,
                       const PlanOptions& options) {
    Plan plan;
    for (const auto& hook : share.hooks) {
        if (hook.type == type) HookPlanner(share, hook, options, &plan, false).whole(root, "load");
    }
    return plan;
}

}  // namespace backplane::ycontrol
