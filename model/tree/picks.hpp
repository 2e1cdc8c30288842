#pragma once

#include <unordered_map>

#include "model/tree/node.hpp"

namespace backplane::model {

/// The nodes that a filter chose, with their ancestors.
class Picks {
public:
    /// Chooses the node and all below it.
    void add(const Node& node) { include(node).whole = true; }
    /// Chooses the node with its keys alone.
    void addBare(const Node& node) { include(node); }
    /// Forgets a subtree that was the last to be chosen below its parent.
    void removeLast(const Node& node);
    [[nodiscard]] bool has(const Node& node) const { return entries_.contains(&node); }
    [[nodiscard]] bool isWhole(const Node& node) const;
    [[nodiscard]] bool empty() const { return entries_.empty(); }
    /// The chosen children of a node that is not whole, with its keys, in order.
    [[nodiscard]] NodeSet children(const Node& node) const;

private:
    struct Entry {
        bool whole = false;
        NodeSet children;
    };

    Entry& include(const Node& node);

    std::unordered_map<const Node*, Entry> entries_;
};

}  // namespace backplane::model
