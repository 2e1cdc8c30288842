#pragma once

#include <vector>

#include "model/dependencies/value_index.hpp"

namespace backplane::model {

/// A configuration with its indexes. It changes only through change sets.
struct Tree {
    explicit Tree(SchemaPtr compiled)
        : schema(std::move(compiled)),
          rules(*schema),
          index(rules),
          root(schema->root(), nullptr) {}
    /// For a copy that is never settled or validated, and so needs no rules and no index.
    struct Unchecked {};
    Tree(SchemaPtr compiled, Unchecked /*tag*/)
        : schema(std::move(compiled)), index(rules), root(schema->root(), nullptr) {}

    SchemaPtr schema;
    Rules rules;
    ValueIndex index;
    Node root;
};

/// An ordered, invertible list of changes, applied in place. It can be stepped back and forth
/// for as long as the tree is otherwise as it was. What is not committed is undone at the end.
class ChangeSet {
public:
    enum class Action : std::uint8_t { Attach, Detach, Move };

    struct Change {
        Action action;
        Node* node;
        Node* next;     ///< Where the node goes when this change is next applied or undone.
        NodePtr owned;  ///< The node, while this change keeps it out of the tree.
    };

    explicit ChangeSet(Tree& tree) : tree_(tree) {}
    ChangeSet(const ChangeSet&) = delete;
    ChangeSet& operator=(const ChangeSet&) = delete;
    ~ChangeSet() { truncate(0); }

    [[nodiscard]] Tree& tree() const { return tree_; }
    [[nodiscard]] const std::vector<Change>& changes() const { return changes_; }
    [[nodiscard]] std::size_t size() const { return changes_.size(); }

    /// Links a node to the parent that it names, in front of `before` or last.
    Node& attach(NodePtr node, Node* before = nullptr);
    void detach(Node& node);
    void move(Node& node, Node* before);

    /// Makes the tree show the first `count` changes and no others.
    void seek(std::size_t count);
    /// Undoes and drops all changes after the first `count`.
    void truncate(std::size_t count);
    /// Takes over the changes of a set that was made on top of this one. Both must be applied.
    void append(ChangeSet& later);
    /// Applies every change for good.
    void commit();

private:
    void record(Change change);
    static void toggle(Change& change);
    void release(std::size_t first);

    Tree& tree_;
    std::vector<Change> changes_;
    std::size_t applied_ = 0;
};

}  // namespace backplane::model
