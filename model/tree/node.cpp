#include "model/tree/node.hpp"

#include <algorithm>
#include <mutex>
#include <unordered_set>
#include <utility>

#include "model/tree/node_index.hpp"

namespace backplane::model {
namespace {

constexpr std::size_t longestUnhashedRun = 8;

std::size_t combine(std::size_t hash, std::string_view key) {
    return hash * 31 + std::hash<std::string_view>()(key);
}

bool isCounted(const SchemaNode& list) {
    return list.minElements != 0 || list.maxElements != UINT32_MAX;
}

/// Few values are ever wanted as a std::string, which would make every node half as large again.
struct Strings {
    std::mutex mutex;
    std::unordered_map<const Node*, std::string> byNode;
};

/// It is never destroyed, since a program's own statics may hold nodes.
Strings& strings() {
    static auto* const all = new Strings;
    return *all;
}

}  // namespace

struct Node::LongRun {
    Node* first;
    NodeIndex index{};
    std::unordered_set<const Node*> changed{};  ///< Kept only where a constraint counts the list.
};

static_assert(sizeof(void*) != 8 || sizeof(Node) == 56, "malloc fits that in 64 bytes");

Node::Node(const SchemaNode& schema, const Node* parent, std::string_view text, ValueKind kind,
           bool isDefault)
    : schema_(&schema), parent_(const_cast<Node*>(parent)), kind_(kind), isDefault_(isDefault) {
    if (text.size() <= payload_.size()) {
        form_ = std::uint8_t(text.copy(payload_.data(), payload_.size()));
    } else if (isDefault) {
        point(borrowsText, text.data(), text.size());
    } else {
        auto* copy = new char[text.size()];
        point(ownsText, copy, text.copy(copy, text.size()));
    }
}

Node::~Node() {
    for (const auto slot : slots()) {
        for (Node* node = headOf(slot); node != nullptr;) {
            if (node->next_ != nullptr) base::breathe();
            delete std::exchange(node, node->next_);
        }
        delete longRunIn(slot);
    }
    if (form_ == hasRuns) delete[] pointer<Slot>();
    if (form_ == ownsText) delete[] pointer<char>();
    if (!hasString_.load(std::memory_order_relaxed)) return;
    const std::lock_guard lock(strings().mutex);
    strings().byNode.erase(this);
}

const std::string& Node::valueString(const std::function<std::string()>& make) const {
    const std::lock_guard lock(strings().mutex);
    if (!hasString_) strings().byNode.emplace(this, make());
    hasString_ = true;
    return strings().byNode.at(this);
}

void Node::point(std::uint8_t form, const void* target, std::size_t count) {
    const auto narrow = std::uint32_t(count);
    form_ = form;
    std::memcpy(payload_.data(), &target, sizeof target);
    std::memcpy(payload_.data() + sizeof target, &narrow, sizeof narrow);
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

std::vector<NodePtr> Node::implicit(const SchemaNode& schema, const Node& parent) {
    std::vector<NodePtr> nodes;
    for (const auto& value : schema.defaults)
        nodes.push_back(std::make_unique<Node>(schema, &parent, value.text, value.kind, true));
    if (schema.isStructural())
        nodes.emplace_back(std::make_unique<Node>(schema, &parent))->isFolded_ = true;
    return nodes;
}

void Node::addPlainDefaults() {
    const bool wasFolded = isFolded_;
    isFolded_ = false;
    for (const auto* child : schema_->members) {
        if (child->state || !child->isImplicit() || !child->conditions.empty() ||
            slotOf(*child) != nullptr)
            continue;
        try {
            for (auto& added : implicit(*child, *this)) insert(std::move(added));
        } catch (const std::bad_alloc&) {
            // The next look inside adds the rest.
            while (const auto* slot = slotOf(*child)) remove(*headOf(*slot));
            isFolded_ = wasFolded;
            throw;
        }
    }
}

bool Node::isExplicit() const {
    if (!schema_->isStructural()) return !isDefault_;
    if (isFolded()) return false;
    for (auto run = runs(); !run.empty(); ++run) {
        if (run.first->isExplicit()) return true;
    }
    return false;
}

Node& Node::ancestor(unsigned depth) const {
    auto* node = const_cast<Node*>(this);
    while (node->schema_->depth > depth) node = node->parent_;
    return *node;
}

bool Node::isAttached() const {
    const auto* node = this;
    while (node->isLinked()) node = node->parent_;
    return node->schema_->kind == Kind::Root;
}

// NOLINTBEGIN(performance-no-int-to-ptr): a slot is a tagged pointer.
Node::LongRun* Node::longRunIn(Slot slot) {
    return (slot & 1U) != 0 ? reinterpret_cast<LongRun*>(slot - 1) : nullptr;
}

Node* Node::headOf(Slot slot) {
    return (slot & 1U) != 0 ? longRunIn(slot)->first : reinterpret_cast<Node*>(slot);
}
// NOLINTEND(performance-no-int-to-ptr)

void Node::setHead(Slot& slot, Node* head) {
    auto* run = longRunIn(slot);
    run != nullptr ? void(run->first = head) : void(slot = reinterpret_cast<Slot>(head));
}

std::size_t Node::slotIndex(const SchemaNode& child) const {
    const auto all = slots();
    const auto idOf = [](Slot slot) { return headOf(slot)->schema_->id; };
    if (all.empty() || idOf(all.back()) < child.id) return all.size();
    return std::size_t(std::ranges::lower_bound(all, child.id, {}, idOf) - all.begin());
}

Node::Slot* Node::slotOf(const SchemaNode& child) const {
    const auto all = slots();
    const auto index = slotIndex(child);
    return index < all.size() && headOf(all[index])->schema_ == &child ? &all[index] : nullptr;
}

Node::Runs Node::runs() const {
    if (!schema_->isTerminal()) noteRead(anyChild);
    unfold();
    Runs found{this, 0, nullptr};
    advance(found);
    return found;
}

void Node::advance(Runs& runs) const {
    const auto all = slots();
    if (runs.first != nullptr) {
        // Runs may have come or gone while the walk was suspended.
        const auto& last = *runs.first->schema_;
        if (runs.index >= all.size() || headOf(all[runs.index])->schema_ != &last)
            runs.index = slotIndex(last);
        ++runs.index;
    }
    for (runs.first = nullptr; runs.index < all.size(); ++runs.index) {
        auto* head = headOf(all[runs.index]);
        runs.first = head->changes_ == nullptr ? head : firstSeenFrom(head);
        if (runs.first != nullptr) return;
    }
}

Node* Node::first(const SchemaNode& child) const {
    if (!child.isKey) noteRead(child.id);
    unfold();
    const auto* slot = slotOf(child);
    auto* head = slot != nullptr ? headOf(*slot) : nullptr;
    return head == nullptr || head->changes_ == nullptr ? head : firstSeenFrom(head);
}

std::size_t Node::count(const SchemaNode& child) const {
    const auto* node = first(child);
    const auto* run = node != nullptr && isCounted(child) ? longRunIn(*slotOf(child)) : nullptr;
    if (run != nullptr) {
        return run->index.size() - run->changed.size() +
               std::size_t(std::ranges::count_if(run->changed, &Node::isSeen));
    }
    std::size_t total = 0;
    for (; node != nullptr; node = node->next()) ++total;
    return total;
}

std::size_t Node::countBound(const SchemaNode& child) const {
    const auto* slot = slotOf(child);
    if (slot == nullptr) return 0;
    if (const auto* run = longRunIn(*slot)) return run->index.size();
    std::size_t total = 0;
    for (const auto* node = headOf(*slot); node != nullptr; node = node->next_) ++total;
    return total;
}

template <class Matches>
Node* Node::search(const SchemaNode& child, std::size_t hash, Matches matches) const {
    noteRead(child.id, hash);
    unfold();
    const auto* slot = slotOf(child);
    if (slot == nullptr || (child.kind == Kind::List && child.keys.empty())) return nullptr;
    const auto isWanted = [&](const Node& node) { return node.isLinked() && matches(node); };
    if (const auto* run = longRunIn(*slot)) return run->index.find(hash, isWanted);
    for (auto* node = headOf(*slot); node != nullptr; node = node->next_) {
        if (!node->isStandIn_ && isWanted(*node)) return node;
    }
    return nullptr;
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

Node* Node::find(const SchemaNode& child, std::string_view soleKey) const {
    return search(child, combine(0, soleKey),
                  [&](const Node& node) { return node.key(0) == soleKey; });
}

Node* Node::findSame(const Node& other) const {
    return search(*other.schema_, other.keyHash(),
                  [&](const Node& node) { return node.hasSameKeys(other); });
}

Node* Node::child(std::string_view name) const {
    for (const auto run : runs()) {
        if (run.first->schema_->name == name) return run.first;
    }
    return nullptr;
}

std::string Node::childValue(std::string_view name) const {
    const auto* found = child(name);
    return std::string(found != nullptr ? found->value() : "");
}

std::size_t Node::keyCount() const {
    return schema_->kind == Kind::LeafList ? 1 : schema_->keys.size();
}

std::string_view Node::key(std::size_t index) const {
    return schema_->kind == Kind::LeafList ? value() : headOf(slots()[index])->value();
}

Keys Node::keys() const {
    Keys values;
    for (std::size_t i = 0; i < keyCount(); ++i) values.emplace_back(key(i));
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

/// The array has room for an odd number of slots, at least three: the sizes that malloc has.
void Node::addSlot(std::size_t index, Node& head) {
    const auto old = slots();
    const bool isFull = form_ != hasRuns || (old.size() >= 3 && old.size() % 2 == 1);
    auto* grown = isFull ? new Slot[std::max<std::size_t>(old.size() + 2, 3)] : old.data();
    std::ranges::copy_backward(old.subspan(index), grown + old.size() + 1);
    if (isFull) {
        std::ranges::copy(old.first(index), grown);
        delete[] old.data();
    }
    grown[index] = reinterpret_cast<Slot>(&head);
    point(hasRuns, grown, old.size() + 1);
}

void Node::linkIn(Slot& slot, Node* before) {
    auto* head = headOf(slot);
    previous_ = std::exchange((before != nullptr ? before : head)->previous_, this);
    next_ = before;
    before == head ? setHead(slot, this) : void(previous_->next_ = this);
}

void Node::linkOut(Slot& slot) {
    auto* head = headOf(slot);
    (next_ != nullptr ? next_ : head)->previous_ = previous_;
    this == head ? setHead(slot, next_) : void(previous_->next_ = next_);
    next_ = nullptr;
    previous_ = this;
}

void Node::noteChanged(bool isChanged) {
    if (!isCounted(*schema_)) return;
    if (auto* run = longRunIn(*parent_->slotOf(*schema_)))
        isChanged ? void(run->changed.insert(this)) : void(run->changed.erase(this));
}

/// For an entry that is about to be linked. If this throws, nothing has changed.
void Node::addToIndex(Slot& slot, Node& entry) {
    if (auto* run = longRunIn(slot)) return run->index.insert(entry.keyHash(), entry);
    if (countBound(*entry.schema_) < longestUnhashedRun) return;
    auto run = std::make_unique<LongRun>(LongRun{headOf(slot)});
    for (auto* other = run->first; other != nullptr; other = other->next_) {
        if (other->isStandIn_) continue;
        run->index.insert(other->keyHash(), *other);
        if (other->changes_ != nullptr && isCounted(*other->schema_)) run->changed.insert(other);
    }
    run->index.insert(entry.keyHash(), entry);
    slot = reinterpret_cast<Slot>(run.release()) + 1;
}

Node& Node::insert(NodePtr child, Node* before) {
    unfold();
    const auto& schema = *child->schema_;
    const auto index = slotIndex(schema);
    const bool isFirst = index == slots().size() || headOf(slots()[index])->schema_ != &schema;
    if (isFirst) addSlot(index, *child);
    if (!isFirst && schema.isMultiple() && !child->isStandIn_) addToIndex(slots()[index], *child);
    Node& node = *child.release();
    node.parent_ = this;
    node.isInserted_ = true;
    if (isFirst) return node;

    auto& slot = slots()[index];
    // Of the versions of a leaf or a container, the newest comes first.
    node.linkIn(slot, !schema.isMultiple() ? headOf(slot)
                      : before != nullptr  ? before->place()
                                           : nullptr);
    return node;
}

NodePtr Node::remove(Node& child) {
    const auto all = slots();
    const auto index = slotIndex(*child.schema_);
    auto* run = longRunIn(all[index]);
    if (run != nullptr && !child.isStandIn_) run->index.erase(child.keyHash(), child);
    child.linkOut(all[index]);
    if (headOf(all[index]) == nullptr) {
        delete run;
        std::ranges::copy(all.subspan(index + 1), all.begin() + std::ptrdiff_t(index));
        point(hasRuns, all.data(), all.size() - 1);
    }
    child.isInserted_ = false;
    return NodePtr(&child);
}

Node& Node::ensure(const Node& other) {
    if (auto* found = findSame(other)) return *found;
    auto copy = std::make_unique<Node>(*other.schema_, this, other.value(), other.valueKind(),
                                       other.isDefault());
    copy->needsMark_ = other.needsMark_;
    for (const auto* key : other.schema_->keys) copy->insert(other.first(*key)->clone(copy.get()));
    return insert(std::move(copy));
}

NodePtr Node::clone(const Node* parent) const {
    auto copy = std::make_unique<Node>(*schema_, parent, value(), valueKind(), isDefault());
    copy->needsMark_ = needsMark_;
    copy->isFolded_ = isFolded();
    if (!isFolded_)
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

Node* firstAfterKeys(const Node& node) {
    for (const auto run : node.runs()) {
        if (!run.first->schema().isKey) return run.first;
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
