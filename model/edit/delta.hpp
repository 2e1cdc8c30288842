#pragma once

#include <memory>
#include <string>
#include <vector>

#include "model/edit/change_set.hpp"

namespace backplane::model {

/// The net difference between two states of one node. It is valid while the tree shows the later
/// state; a node that was changed in place is then both `before` and `after`.
struct Delta {
    const Node* before = nullptr;  ///< Null if it was created.
    const Node* after = nullptr;   ///< Null if it was deleted.
    bool moved = false;
    bool tail = false;  ///< Created or moved, and followed in its list by such entries alone.
    /// Filled only if the node exists in both states. An entry that was created or moved comes
    /// after the entry in front of it, so each can be placed by naming that one.
    std::vector<Delta> children{};
    std::shared_ptr<const Node> copy{};  ///< Owns `before`, if the tree does not hold it unchanged.

    /// What the changes do. Leaves them applied.
    static Delta forward(ChangeSet& changes);
    /// What undoing them does. Leaves them undone.
    static Delta backward(ChangeSet& changes);
    /// Compares two whole subtrees.
    static Delta between(const Node& before, const Node& after);

    [[nodiscard]] const Node& node() const { return after != nullptr ? *after : *before; }
    [[nodiscard]] const SchemaNode& schema() const { return node().schema(); }
    /// Written afresh as a whole, where the other kind of change leaves the node in place.
    [[nodiscard]] bool isReplaced() const {
        return before != nullptr && after != nullptr && before != after && !schema().isTerminal();
    }
    [[nodiscard]] bool empty() const { return children.empty(); }

    /// The content of a <config> that makes this change, for a trusted Editor.
    [[nodiscard]] std::string toEdit() const;
};

}  // namespace backplane::model
