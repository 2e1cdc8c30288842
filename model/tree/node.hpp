#pragma once

#include <functional>
#include <memory>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "model/schema/schema.hpp"

namespace backplane::model {

class Node;
class NodeIndex;
using NodePtr = std::unique_ptr<Node>;
using NodeSet = std::vector<const Node*>;
/// Says whether a node may be seen, given that its parent may. An empty one shows everything.
using Visible = std::function<bool(const Node&)>;
/// Canonical key values of a list entry, or the one value of a leaf-list entry.
using Keys = std::vector<std::string>;

/// An instance in a data tree. Values never change: a new value is a new node. Children are kept
/// in the schema's order, and entries of long lists are also hashed by key. Constness is shallow.
class Node {
public:
    /// The instances of one schema node under one parent.
    struct Run {
        Node* first;
        NodeIndex* index;  ///< Owned by the parent; null while the run is short.
    };

    /// Walks instances linked through next().
    struct Instances {
        Node* node;
        [[nodiscard]] Instances begin() const { return *this; }
        [[nodiscard]] static Instances end() { return {nullptr}; }
        Node& operator*() const { return *node; }
        void operator++() { node = node->next_; }
        bool operator==(const Instances&) const = default;
    };

    /// `parent` says where the node will live; the parent learns of it in insert().
    Node(const SchemaNode& schema, const Node* parent, Value value = {}, bool isDefault = false);
    Node(const Node&) = delete;
    Node& operator=(const Node&) = delete;
    ~Node();

    /// A container, or a list or leaf-list entry with the given keys.
    static NodePtr withKeys(const SchemaNode& schema, const Node* parent, const Keys& keys);

    [[nodiscard]] const SchemaNode& schema() const { return *schema_; }
    [[nodiscard]] const std::string& value() const { return value_; }
    [[nodiscard]] ValueKind valueKind() const { return kind_; }
    /// A leaf or leaf-list entry that exists only because the schema gives it a default.
    [[nodiscard]] bool isDefault() const { return isDefault_; }
    /// False for defaults, and for containers without presence that hold nothing else.
    [[nodiscard]] bool isExplicit() const;

    /// A node that was removed still knows its parent.
    [[nodiscard]] Node* parent() const { return parent_; }
    [[nodiscard]] Node& ancestor(unsigned depth) const;
    [[nodiscard]] bool isLinked() const { return linked_; }
    /// True if it and all its ancestors are linked, up to a root.
    [[nodiscard]] bool isAttached() const;
    /// The neighbours within its list or leaf-list.
    [[nodiscard]] Node* next() const { return next_; }
    [[nodiscard]] Node* previous() const {
        return previous_->next_ != nullptr ? previous_ : nullptr;
    }

    [[nodiscard]] std::span<const Run> runs() const { return runs_; }
    [[nodiscard]] Node* first(const SchemaNode& child) const;
    [[nodiscard]] Instances all(const SchemaNode& child) const { return {first(child)}; }
    [[nodiscard]] std::size_t count(const SchemaNode& child) const;
    [[nodiscard]] Node* find(const SchemaNode& child, std::span<const std::string> keys) const;
    /// The child with the same schema node and keys as `other`.
    [[nodiscard]] Node* findSame(const Node& other) const;
    /// The first child of that name, for code that knows its module.
    [[nodiscard]] Node* child(std::string_view name) const;
    /// That child's value, or an empty string.
    [[nodiscard]] const std::string& childValue(std::string_view name) const;

    [[nodiscard]] std::size_t keyCount() const;
    [[nodiscard]] const std::string& key(std::size_t index) const;
    [[nodiscard]] Keys keys() const;
    [[nodiscard]] bool hasSameKeys(const Node& other) const;
    [[nodiscard]] std::size_t keyHash() const;

    /// Links a child in front of `before`, or last. A list entry must have its keys already.
    Node& insert(NodePtr child, Node* before = nullptr);
    NodePtr remove(Node& child);
    /// The child that is the same as `other`, created with its keys alone if there is none.
    Node& ensure(const Node& other);
    [[nodiscard]] NodePtr clone(const Node* parent) const;

private:
    [[nodiscard]] std::size_t runIndex(const SchemaNode& child) const;
    [[nodiscard]] const Run* run(const SchemaNode& child) const;
    template <class Matches>
    Node* search(const SchemaNode& child, std::size_t hash, Matches matches) const;

    const SchemaNode* schema_;
    Node* parent_;
    Node* next_ = nullptr;
    Node* previous_ = this;  ///< The first of a run points to the last.
    std::string value_;
    std::vector<Run> runs_;
    ValueKind kind_;
    bool isDefault_;
    bool linked_ = false;
};

/// Calls `visit` on each child, in order.
template <class Visit>
void forEachChild(const Node& node, Visit&& visit) {
    for (const auto& run : node.runs()) {
        for (Node& child : Node::Instances{run.first}) visit(child);
    }
}

/// Calls `visit` on each instance of `target` at or below `node`, whose schema node contains it.
template <class Visit>
void forEachInstance(const Node& node, const SchemaNode& target, Visit&& visit) {
    if (&node.schema() == &target) {
        visit(const_cast<Node&>(node));
        return;
    }
    for (const Node& child : node.all(target.ancestor(node.schema().depth + 1))) {
        forEachInstance(child, target, visit);
    }
}

/// The first instance of `target` at or below `node`, or null.
[[nodiscard]] Node* firstInstance(const Node& node, const SchemaNode& target);
/// True if anything was written below `parent` in this case or choice.
[[nodiscard]] bool hasWrittenNodes(const Node& parent, const SchemaNode& branch);

}  // namespace backplane::model
