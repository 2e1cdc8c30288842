#include "model/tree/node.hpp"

#include <algorithm>
#include <utility>

#include "model/tree/node_index.hpp"

namespace backplane::model {
namespace {

constexpr std::size_t longestUnhashedRun = 8;

std::size_t combine(std::size_t hash, const std::string& key) {
    return hash * 31 + std::hash<std::string>()(key);
}

}  // namespace

Node::Node(const SchemaNode& schema, const Node* parent, Value value, bool isDefault)
    : schema_(&schema),
      parent_(const_cast<Node*>(parent)),
      value_(std::move(value.text)),
      kind_(value.kind),
      isDefault_(isDefault) {}

Node::~Node() {
    for (const auto& run : runs_) {
        delete run.index;
        for (Node* node = run.first; node != nullptr;) delete std::exchange(node, node->next_);
    }
}

NodePtr Node::withKeys(const SchemaNode& schema, const Node* parent, const Keys& keys) {
    if (schema.kind == Kind::LeafList) {
        return std::make_unique<Node>(schema, parent, parseValue(schema, keys.at(0)));
    }
    auto node = std::make_unique<Node>(schema, parent);
    for (std::size_t i = 0; i < schema.keys.size(); ++i) {
        const auto& key = *schema.keys[i];
        node->insert(std::make_unique<Node>(key, node.get(), parseValue(key, keys.at(i))));
    }
    return node;
}

bool Node::isExplicit() const {
    if (!schema_->isStructural()) return !isDefault_;
    return std::ranges::any_of(runs_, [](const Run& run) { return run.first->isExplicit(); });
}

Node& Node::ancestor(unsigned depth) const {
    auto* node = const_cast<Node*>(this);
    while (node->schema_->depth > depth) node = node->parent_;
    return *node;
}

bool Node::isAttached() const {
    const auto* node = this;
    while (node->linked_) node = node->parent_;
    return node->schema_->kind == Kind::Root;
}

std::size_t Node::runIndex(const SchemaNode& child) const {
    if (runs_.empty() || runs_.back().first->schema_->id < child.id) return runs_.size();
    const auto found = std::ranges::lower_bound(
        runs_, child.id, {}, [](const Run& run) { return run.first->schema_->id; });
    return static_cast<std::size_t>(found - runs_.begin());
}

const Node::Run* Node::run(const SchemaNode& child) const {
    const auto index = runIndex(child);
    return index < runs_.size() && runs_[index].first->schema_ == &child ? &runs_[index] : nullptr;
}

Node* Node::first(const SchemaNode& child) const {
    const auto* found = run(child);
    return found != nullptr ? found->first : nullptr;
}

std::size_t Node::count(const SchemaNode& child) const {
    const auto* found = run(child);
    if (found == nullptr) return 0;
    if (found->index != nullptr) return found->index->size();
    std::size_t total = 0;
    for (const Node* node = found->first; node != nullptr; node = node->next_) ++total;
    return total;
}

template <class Matches>
Node* Node::search(const SchemaNode& child, std::size_t hash, Matches matches) const {
    const auto* found = run(child);
    if (found == nullptr || (child.kind == Kind::List && child.keys.empty())) return nullptr;
    if (found->index == nullptr) {
        for (Node& node : Instances{found->first}) {
            if (matches(node)) return &node;
        }
        return nullptr;
    }
    return found->index->find(hash, matches);
}

Node* Node::find(const SchemaNode& child, std::span<const std::string> keys) const {
    std::size_t hash = 0;
    for (const auto& key : keys) hash = combine(hash, key);
    return search(child, hash, [&](const Node& node) {
        if (node.keyCount() != keys.size()) return false;
        for (std::size_t i = 0; i < keys.size(); ++i) {
            if (node.key(i) != keys[i]) return false;
        }
        return true;
    });
}

Node* Node::findSame(const Node& other) const {
    return search(*other.schema_, other.keyHash(),
                  [&](const Node& node) { return node.hasSameKeys(other); });
}

Node* Node::child(std::string_view name) const {
    const auto found = std::ranges::find_if(
        runs_, [&](const Run& run) { return run.first->schema_->name == name; });
    return found != runs_.end() ? found->first : nullptr;
}

const std::string& Node::childValue(std::string_view name) const {
    static const std::string none;
    const auto* found = child(name);
    return found != nullptr ? found->value_ : none;
}

std::size_t Node::keyCount() const {
    return schema_->kind == Kind::LeafList ? 1 : schema_->keys.size();
}

const std::string& Node::key(std::size_t index) const {
    return schema_->kind == Kind::LeafList ? value_ : runs_[index].first->value_;
}

Keys Node::keys() const {
    Keys values;
    for (std::size_t i = 0; i < keyCount(); ++i) values.push_back(key(i));
    return values;
}

bool Node::hasSameKeys(const Node& other) const {
    for (std::size_t i = 0; i < keyCount(); ++i) {
        if (key(i) != other.key(i)) return false;
    }
    return true;
}

std::size_t Node::keyHash() const {
    if (schema_->kind == Kind::List && schema_->keys.empty()) return std::hash<const Node*>()(this);
    std::size_t hash = 0;
    for (std::size_t i = 0; i < keyCount(); ++i) hash = combine(hash, key(i));
    return hash;
}

Node& Node::insert(NodePtr child, Node* before) {
    const auto index = runIndex(*child->schema_);
    const bool isFirst = index == runs_.size() || runs_[index].first->schema_ != child->schema_;
    if (isFirst) {
        if (runs_.empty()) runs_.reserve(std::min<std::size_t>(schema_->children.size(), 6));
        runs_.insert(runs_.begin() + std::ptrdiff_t(index), {child.get(), nullptr});
    }
    Node& node = *child.release();
    node.parent_ = this;
    node.linked_ = true;
    if (isFirst) return node;

    auto& run = runs_[index];
    Node& after = before != nullptr ? *before : *run.first;
    node.previous_ = std::exchange(after.previous_, &node);
    node.next_ = before;
    (before == run.first ? run.first : node.previous_->next_) = &node;
    if (run.index != nullptr) {
        run.index->insert(node.keyHash(), node);
    } else if (count(*node.schema_) > longestUnhashedRun) {
        run.index = new NodeIndex;
        for (Node& entry : Instances{run.first}) run.index->insert(entry.keyHash(), entry);
    }
    return node;
}

NodePtr Node::remove(Node& child) {
    const auto run = runs_.begin() + std::ptrdiff_t(runIndex(*child.schema_));
    if (run->index != nullptr) run->index->erase(child.keyHash(), child);
    (child.next_ != nullptr ? child.next_ : run->first)->previous_ = child.previous_;
    (&child == run->first ? run->first : child.previous_->next_) = child.next_;
    if (run->first == nullptr) {
        delete run->index;
        runs_.erase(run);
    }
    child.next_ = nullptr;
    child.previous_ = &child;
    child.linked_ = false;
    return NodePtr(&child);
}

Node& Node::ensure(const Node& other) {
    if (auto* found = findSame(other)) return *found;
    auto copy = std::make_unique<Node>(*other.schema_, this, Value{other.value_, other.kind_},
                                       other.isDefault_);
    for (const auto* key : other.schema_->keys) copy->insert(other.first(*key)->clone(copy.get()));
    return insert(std::move(copy));
}

NodePtr Node::clone(const Node* parent) const {
    auto copy = std::make_unique<Node>(*schema_, parent, Value{value_, kind_}, isDefault_);
    forEachChild(*this, [&](const Node& child) { copy->insert(child.clone(copy.get())); });
    return copy;
}

Node* firstInstance(const Node& node, const SchemaNode& target) {
    if (&node.schema() == &target) return const_cast<Node*>(&node);
    for (const Node& child : node.all(target.ancestor(node.schema().depth + 1))) {
        if (auto* found = firstInstance(child, target)) return found;
    }
    return nullptr;
}

bool hasWrittenNodes(const Node& parent, const SchemaNode& branch) {
    return std::ranges::any_of(branch.children, [&](const SchemaNode* child) {
        const auto* node = parent.first(*child);
        return node != nullptr && node->isExplicit();
    });
}

}  // namespace backplane::model
