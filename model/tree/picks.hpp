#pragma once

#include <unordered_map>

#include "model/tree/node.hpp"

namespace backplane::model {

/// The nodes that a filter chose, with their ancestors.
class Picks {
public:
    /// The content of anydata, and the elements that were chosen in it.
    struct Inside {
        Document content;
        std::set<const Element*> chosen{};
    };

    /// Chooses the node and all below it.
    void add(const Node& node) { include(node).whole = true; }
    /// Chooses the node with its keys alone.
    void addBare(const Node& node) { include(node); }
    /// Chooses those elements of anydata that `choose` adds, unless that returns false.
    void addInside(const Node& node, const std::function<bool(Inside&)>& choose);
    /// For anydata of which only parts were chosen.
    [[nodiscard]] std::string contentOf(const Node& node) const;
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
    std::unordered_map<const Node*, Inside> insides_;
};

}  // namespace backplane::model
