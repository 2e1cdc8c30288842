#include "model/edit/change_set.hpp"

#include <algorithm>

namespace backplane::model {

ChangeSet ChangeSet::part(std::size_t first, std::size_t end) const {
    auto part = *this;
    part.first_ = first_ + first;
    if (end != SIZE_MAX) part.end_ = first_ + end;
    return part;
}

Change& ChangeSet::record(Action action, Node& node) {
    auto& changes = log_->changes;
    auto& change = changes.emplace_back(
        Change{&node, nullptr, &log_->layer, std::uint32_t(changes.size()), action});
    try {
        node.hook(change);
    } catch (const std::bad_alloc&) {
        changes.pop_back();
        throw;
    }
    seek(size());
    return change;
}

Change& ChangeSet::recordInserted(Action action, Node& node, Node& inserted) {
    try {
        return record(action, node);
    } catch (const std::bad_alloc&) {
        inserted.parent()->remove(inserted);
        throw;
    }
}

void ChangeSet::noteWritten(const Node& node) {
    const auto& parent = *node.parent();
    if (auto* footprint = parent.footprint()) {
        const auto& schema = node.schema();
        node.noteNeeded();
        footprint->write(Footprint::item(&parent, schema.id, node.keyHash()));
        footprint->write(Footprint::item(&parent, Node::anyChild));
        for (const auto* above = &parent; above->schema().isStructural(); above = above->parent())
            footprint->write(Footprint::item(above, Node::anyDescendant));
        // Two changes to one list commute, unless its order is data.
        const auto run = Footprint::item(&parent, schema.id);
        schema.userOrdered ? footprint->hold(run) : footprint->write(run);
    }
}

Node& ChangeSet::attach(NodePtr node, Node* before) {
    auto& parent = *node->parent();
    return attach(parent, std::move(node), before);
}

Node& ChangeSet::attach(Node& parent, NodePtr node, Node* before) {
    auto& attached = parent.insert(std::move(node), before);
    recordInserted(Action::Attach, attached, attached);
    noteWritten(attached);
    tree().index.adopt(attached);
    return attached;
}

void ChangeSet::detach(Node& node) {
    record(Action::Detach, node);
    noteWritten(node);
}

void ChangeSet::detachAll(const Node& parent, const SchemaNode& child) {
    for (auto& node : parent.all(child)) detach(node);
}

void ChangeSet::move(Node& node, Node* before) {
    // Even a move that changes nothing depends on the order.
    node.parent()->noteRead(node.schema().id);
    if (before == &node || before == node.next()) return;
    auto standIn = std::make_unique<Node>(node.schema(), node.parent());
    standIn->isStandIn_ = true;
    auto& placed = node.parent()->insert(std::move(standIn), before);
    placed.changes_ = &recordInserted(Action::Move, node, placed);
    placed.changes_->standIn = &placed;
    noteWritten(node);
}

void ChangeSet::seek(std::size_t count) {
    // At its end, a set that grows shows what others add to it too.
    const auto applied = count == size() ? end_ : first_ + count;
    if (!log_->layer.isShared) log_->layer.applied = applied;
    if (currentView.draft == &log_->layer) currentView.applied = applied;
}

void ChangeSet::truncate(std::size_t count) { log_->undo(first_ + count); }

void ChangeSet::Log::undo(std::size_t kept) {
    repeated.clear();
    while (changes.size() > kept) {
        const auto& change = changes.back();
        auto& node = *change.node;
        node.unhook(change);
        NodePtr gone;
        if (change.action == Action::Move) node.parent()->remove(*change.standIn);
        if (change.action == Action::Attach) gone = node.parent()->remove(node);
        changes.pop_back();
        if (gone) tree.index.forget(*gone);
        base::breathe();
    }
}

void ChangeSet::commit() {
    std::vector<NodePtr> gone;
    gone.reserve(std::size_t(std::ranges::count(log_->changes, Action::Detach, &Change::action)));
    log_->repeated.clear();
    for (auto& changes = log_->changes; !changes.empty(); changes.pop_front()) {
        base::breathe();
        const auto& change = changes.front();
        auto& node = *change.node;
        auto& parent = *node.parent();
        node.unhook(change);
        if (change.action == Action::Detach) gone.push_back(parent.remove(node));
        if (change.action != Action::Move) continue;
        auto& slot = *parent.slotOf(node.schema());
        node.linkOut(slot);
        node.linkIn(slot, change.standIn);
        parent.remove(*change.standIn);
    }
    for (const auto& node : gone) tree().index.forget(*node);
    for (auto& node : gone) {
        node.reset();
        base::breathe();
    }
}

}  // namespace backplane::model
