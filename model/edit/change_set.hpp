#pragma once

#include <algorithm>
#include <deque>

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

/// An ordered, invertible list of changes, made in place. What is not committed is undone when
/// its last copy goes. Sets on one tree go in the reverse order of their making, unless they are
/// shared.
class ChangeSet {
public:
    using Action = Change::Action;
    /// Only a view that names it sees it, so several can be open on one tree.
    struct Shared {};

    explicit ChangeSet(Tree& tree) : log_(std::make_shared<Log>(tree, false)) {}
    ChangeSet(Tree& tree, Shared /*tag*/) : log_(std::make_shared<Log>(tree, true)) {}

    [[nodiscard]] Tree& tree() const { return log_->tree; }
    [[nodiscard]] const Change& operator[](std::size_t index) const {
        return log_->changes[first_ + index];
    }
    [[nodiscard]] std::size_t size() const { return std::min(log_->changes.size(), end_) - first_; }
    /// Some of the same changes, as a set that counts from `first`. Without an end, it can grow.
    [[nodiscard]] ChangeSet part(std::size_t first, std::size_t end = SIZE_MAX) const;

    /// Links a node to the parent that it names, in front of `before` or last.
    Node& attach(NodePtr node, Node* before = nullptr);
    Node& attach(Node& parent, NodePtr node, Node* before = nullptr);
    void detach(Node& node);
    /// Detaches every instance of a child.
    void detachAll(const Node& parent, const SchemaNode& child);
    void move(Node& node, Node* before);

    /// Notes a node that an edit has given as it is. That changes nothing, but its `when` must
    /// hold.
    void noteRepeated(const Node& node) { log_->repeated.push_back(&node); }
    /// Those noted since the last call.
    [[nodiscard]] NodeSet takeRepeated() { return std::exchange(log_->repeated, {}); }

    /// Shows the first `count` changes and no others, at no cost. A shared set must be the draft of
    /// the current view.
    void seek(std::size_t count);
    /// Undoes and drops all changes after the first `count`.
    void truncate(std::size_t count);
    /// A view of a shared set, with all of its changes, on top of that version.
    [[nodiscard]] View viewOn(std::uint64_t version) const { return {version, &log_->layer, end_}; }
    /// Shows a shared set in every view from this version on.
    void publish(std::uint64_t version) { log_->layer.version = version; }
    /// Makes every change part of the tree. No view that lacks one of them may be left.
    void commit();

private:
    struct Log {
        Log(Tree& changed, bool isShared) : tree(changed), layer{isShared} {}
        Log(const Log&) = delete;
        Log& operator=(const Log&) = delete;
        ~Log() { undo(0); }
        void undo(std::size_t kept);

        Tree& tree;
        Layer layer;
        std::deque<Change> changes;
        NodeSet repeated;
    };

    /// If these two run out of memory, the tree is as if the change had never begun.
    Change& record(Action action, Node& node);
    Change& recordInserted(Action action, Node& node, Node& inserted);
    static void noteWritten(const Node& node);

    std::shared_ptr<Log> log_;
    std::size_t first_ = 0;
    std::size_t end_ = SIZE_MAX;
};

}  // namespace backplane::model
