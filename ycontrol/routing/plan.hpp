#pragma once

#include <vector>

#include "model/edit/delta.hpp"
#include "ycontrol/routing/share.hpp"

namespace backplane::ycontrol {

/// A place where a hook added an edit.
struct Addition {
    model::Path path;
    bool skipCallback = false;
};

/// The callbacks of several sub-agents, where one has a callback below another's.
struct Nesting {
    explicit Nesting(const std::vector<const Share*>& shares);

    std::unordered_set<const model::SchemaNode*> called;
    /// Those with a callback below them on a sub-agent that lacks their own, and those above.
    std::unordered_set<const model::SchemaNode*> divided;
};

struct PlanOptions {
    bool reverseDeletes = false;  ///< Deletes go from the highest priority number down.
    bool asMerges = false;        ///< A node that was written afresh counts as changed in place.
    bool keepSkipped = false;     ///< Edits without callbacks are kept and marked, not dropped.
    const std::vector<Addition>* additions = nullptr;
    const Nesting* nesting = nullptr;
};

/// The edits that one sub-agent gets for one change, in the order in which they must run.
struct Plan {
    /// While the tree shows the later state.
    static Plan ofChange(const model::Delta& delta, const Share& share, const PlanOptions& options);
    static Plan ofHooks(const model::Delta& delta, const Share& share, HookType type,
                        const PlanOptions& options);
    /// The whole share, as `load` edits or as calls of one kind of hook.
    static Plan ofLoad(const model::Node& root, const Share& share);
    static Plan ofLoadHooks(const model::Node& root, const Share& share, HookType type);

    /// Fills in each `curval`, while the tree shows the earlier state and the Delta still lives.
    void addCurrentValues(const Share& share);
    [[nodiscard]] bool empty() const { return edits.empty(); }

    std::vector<Edit> edits;
    std::vector<unsigned> waves;  ///< Those that its edits are in, in rising order.

    /// Where an edit's earlier value comes from: its own first, then those of its child edits.
    std::vector<std::vector<const model::Node*>> earlier;
    std::shared_ptr<const model::Delta> handovers;  ///< Some of those are copies that it owns.
};

/// The node with all of the share below it, or only with its own leafs.
[[nodiscard]] std::string subtreeXml(const model::Node& node, const Share& share, bool deep = true);

}  // namespace backplane::ycontrol
