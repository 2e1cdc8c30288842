#pragma once

#include <array>
#include <atomic>
#include <cstring>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "base/breathe.hpp"
#include "model/schema/schema.hpp"
#include "model/tree/view.hpp"

namespace backplane::model {

using NodePtr = std::unique_ptr<Node>;
using NodeSet = std::vector<const Node*>;
/// Says whether a node may be seen, given that its parent may. An empty one shows everything.
using Visible = std::function<bool(const Node&)>;
/// Canonical key values of a list entry, or the one value of a leaf-list entry.
using Keys = std::vector<std::string>;

/// An instance in a data tree. Values never change: a new value is a new node. Children are kept
/// in the schema's order, and entries of long lists are also hashed by key. Constness is shallow.
///
/// Whatever leads from one node to another shows the current view, and notes in its footprint what
/// was asked. A walk may be suspended at any step, since no node goes while a view sees it.
class Node {
public:
    /// Walks the instances of one schema node under one parent: a run.
    struct Instances {
        Node* first;
        [[nodiscard]] Instances begin() const { return *this; }
        [[nodiscard]] static Instances end() { return {nullptr}; }
        Node& operator*() const { return *first; }
        void operator++() {
            if (first->next_ != nullptr) base::breathe();
            first = first->next();
        }
        bool operator==(const Instances&) const = default;
    };

    /// Walks a node's runs.
    struct Runs {
        const Node* parent;
        std::size_t index;
        Node* first;
        [[nodiscard]] Runs begin() const { return *this; }
        [[nodiscard]] static std::nullptr_t end() { return nullptr; }
        [[nodiscard]] bool empty() const { return first == nullptr; }
        Instances operator*() const { return {first}; }
        void operator++() { parent->advance(*this); }
        bool operator==(std::nullptr_t) const { return empty(); }
    };

    /// `parent` says where the node will live; the parent learns of it in insert(). The text of a
    /// default must be the schema's own, and is not copied.
    Node(const SchemaNode& schema, const Node* parent, std::string_view text = {},
         ValueKind kind = ValueKind::String, bool isDefault = false);
    Node(const SchemaNode& schema, const Node* parent, const Value& value)
        : Node(schema, parent, value.text, value.kind) {
        needsMark_ = value.needsMark;
    }
    Node(const Node&) = delete;
    Node& operator=(const Node&) = delete;
    ~Node();

    static void* operator new(std::size_t size);
    static void operator delete(void* memory);

    /// What `schema` puts below `parent` when nothing is written.
    static std::vector<NodePtr> implicit(const SchemaNode& schema, const Node& parent);
    /// A container, or a list or leaf-list entry with the given keys.
    static NodePtr withKeys(const SchemaNode& schema, const Node* parent, const Keys& keys);

    [[nodiscard]] const SchemaNode& schema() const { return *schema_; }
    [[nodiscard]] std::string_view value() const {
        if (form_ <= payload_.size()) return {payload_.data(), form_};
        return form_ == hasRuns ? "" : std::string_view(pointer<char>(), size());
    }
    /// A text that `make` gives once, and that lives as long as the node. Any thread may ask.
    [[nodiscard]] const std::string& valueString(const std::function<std::string()>& make) const;
    [[nodiscard]] ValueKind valueKind() const { return kind_; }
    [[nodiscard]] bool needsMark() const { return needsMark_; }
    [[nodiscard]] Value typedValue() const { return {std::string(value()), kind_, needsMark_}; }
    /// The same text, of the same member of a union.
    [[nodiscard]] bool hasSameValue(const Node& other) const {
        return value() == other.value() && needsMark_ == other.needsMark_ &&
               (!needsMark_ || kind_ == other.kind_);
    }
    /// A leaf or leaf-list entry that exists only because the schema gives it a default.
    [[nodiscard]] bool isDefault() const { return isDefault_; }
    /// False for defaults, and for containers without presence that hold nothing else.
    [[nodiscard]] bool isExplicit() const;

    /// A container in which nothing was ever written is one node, until something looks inside.
    /// Most of a published model's nodes are of this kind.
    [[nodiscard]] bool isFolded() const {
        if (isFolded_) noteRead(anyDescendant);
        return isFolded_;
    }

    /// A node that was removed still knows its parent.
    [[nodiscard]] Node* parent() const { return parent_; }
    [[nodiscard]] Node& ancestor(unsigned depth) const;
    [[nodiscard]] bool isLinked() const { return isInserted_ && (changes_ == nullptr || isSeen()); }
    /// True if it and all its ancestors are linked, up to a root.
    [[nodiscard]] bool isAttached() const;
    /// The neighbours within its list or leaf-list.
    [[nodiscard]] Node* next() const {
        const bool isPlain =
            changes_ == nullptr && (next_ == nullptr || next_->changes_ == nullptr);
        return isPlain ? next_ : nextSeen();
    }
    [[nodiscard]] Node* previous() const;

    [[nodiscard]] Runs runs() const;
    [[nodiscard]] Node* first(const SchemaNode& child) const;
    [[nodiscard]] Instances all(const SchemaNode& child) const { return {first(child)}; }
    /// Takes no time for a list with min-elements or max-elements.
    [[nodiscard]] std::size_t count(const SchemaNode& child) const;
    /// At least count(), at once. It says nothing that a footprint must know.
    [[nodiscard]] std::size_t countBound(const SchemaNode& child) const;
    [[nodiscard]] Node* find(const SchemaNode& child, std::span<const std::string> keys) const;
    [[nodiscard]] Node* find(const SchemaNode& child, std::string_view soleKey) const;
    /// The child with the same schema node and keys as `other`.
    [[nodiscard]] Node* findSame(const Node& other) const;
    /// The first child of that name, for code that knows its module.
    [[nodiscard]] Node* child(std::string_view name) const;
    /// That child's value, or an empty string.
    [[nodiscard]] std::string childValue(std::string_view name) const;

    [[nodiscard]] std::size_t keyCount() const;
    [[nodiscard]] std::string_view key(std::size_t index) const;
    [[nodiscard]] Keys keys() const;
    [[nodiscard]] bool hasSameKeys(const Node& other) const;
    [[nodiscard]] std::size_t keyHash() const;

    /// These four change the tree in every view. A shared one changes through change sets alone.
    /// Links a child in front of `before`, or last. A list entry must have its keys already.
    Node& insert(NodePtr child, Node* before = nullptr);
    NodePtr remove(Node& child);
    /// The child that is the same as `other`, created with its keys alone if there is none.
    Node& ensure(const Node& other);
    /// Adds the defaults and containers that depend on no `when` and no choice.
    void addPlainDefaults();
    [[nodiscard]] NodePtr clone(const Node* parent) const;

    /// True in a subtree that is unlinked, or that no commit has yet made part of its tree.
    [[nodiscard]] bool isUncommitted() const;
    /// The current view's footprint, if what happens below this node belongs in it.
    [[nodiscard]] Footprint* footprint() const;
    /// Notes that the work depends on this node and its ancestors staying.
    void noteNeeded() const;

private:
    friend class ChangeSet;

    struct LongRun;
    /// The first node of a run, or with the lowest bit set, a LongRun.
    using Slot = std::uintptr_t;

    // What a footprint may name below a node, besides the children of one schema node.
    static constexpr std::uint32_t anyChild = UINT32_MAX;
    static constexpr std::uint32_t anyDescendant = UINT32_MAX - 1;  ///< Through containers alone.
    // Forms other than a value's length.
    static constexpr std::uint8_t ownsText = 253;
    static constexpr std::uint8_t borrowsText = 254;
    static constexpr std::uint8_t hasRuns = 255;

    template <class T>
    [[nodiscard]] T* pointer() const {
        T* found = nullptr;
        std::memcpy(&found, payload_.data(), sizeof(void*));
        return found;
    }
    [[nodiscard]] std::uint32_t size() const {
        std::uint32_t found = 0;
        std::memcpy(&found, payload_.data() + sizeof(void*), sizeof found);
        return found;
    }
    void point(std::uint8_t form, const void* target, std::size_t count);

    [[nodiscard]] std::span<Slot> slots() const {
        return form_ == hasRuns ? std::span(pointer<Slot>(), size()) : std::span<Slot>();
    }
    static LongRun* longRunIn(Slot slot);
    static Node* headOf(Slot slot);
    static void setHead(Slot& slot, Node* head);
    [[nodiscard]] std::size_t slotIndex(const SchemaNode& child) const;
    [[nodiscard]] Slot* slotOf(const SchemaNode& child) const;
    void unfold() const {
        if (isFolded_) const_cast<Node*>(this)->addPlainDefaults();
    }
    void noteRead(std::uint32_t kind, std::size_t key = 0) const {
        if (auto* noted = currentView.footprint != nullptr ? footprint() : nullptr)
            noted->read(Footprint::item(this, kind, key));
    }
    void addSlot(std::size_t index, Node& head);
    void addToIndex(Slot& slot, Node& entry);
    void advance(Runs& runs) const;
    template <class Matches>
    Node* search(const SchemaNode& child, std::size_t hash, Matches matches) const;

    // In node_versions.cpp.
    [[nodiscard]] bool isSeen() const;
    /// The link in its run that stands for it in the current view: itself, or a move's stand-in.
    [[nodiscard]] Node* place() const;
    /// The reverse of place(); null if the view sees nothing there.
    [[nodiscard]] Node* occupant() const;
    static Node* firstSeenFrom(const Node* link);
    [[nodiscard]] Node* nextSeen() const;
    void hook(Change& change);
    void unhook(const Change& change);

    void linkIn(Slot& slot, Node* before);
    void linkOut(Slot& slot);
    void noteChanged(bool isChanged);

    const SchemaNode* schema_;
    Node* parent_;
    Node* next_ = nullptr;
    Node* previous_ = this;      ///< The first of a run points to the last.
    Change* changes_ = nullptr;  ///< The newest that is not yet part of every view.
    /// A short value, or else a pointer and a size: of a long value, or of the runs.
    std::array<char, 13> payload_{};
    mutable std::atomic<bool> hasString_ = false;
    std::uint8_t form_ = 0;
    ValueKind kind_ : 3;
    bool needsMark_ : 1 = false;
    bool isDefault_ : 1;
    bool isInserted_ : 1 = false;
    bool isStandIn_ : 1 = false;
    bool isFolded_ : 1 = false;
};

/// A node to look into for a moment. For one that is folded it is a copy, so that it stays so.
class Glance {
public:
    explicit Glance(const Node& node)
        : copy_(node.isFolded() ? node.clone(node.parent()) : nullptr),
          node_(copy_ ? *copy_ : node) {}
    const Node& operator*() const { return node_; }
    const Node* operator->() const { return &node_; }

private:
    NodePtr copy_;
    const Node& node_;
};

/// Calls `visit` on each child, in order.
template <class Visit>
void forEachChild(const Node& node, Visit&& visit) {
    for (const auto run : node.runs()) {
        for (Node& child : run) visit(child);
    }
}

/// True if `test` holds for a child.
template <class Test>
[[nodiscard]] bool anyChild(const Node& node, Test&& test) {
    for (const auto run : node.runs()) {
        for (Node& child : run) {
            if (test(child)) return true;
        }
    }
    return false;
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
/// The first child that is no key, or null.
[[nodiscard]] Node* firstAfterKeys(const Node& node);
/// True if anything was written below `parent` in this case or choice.
[[nodiscard]] bool hasWrittenNodes(const Node& parent, const SchemaNode& branch);

}  // namespace backplane::model
