// What the current view sees of a node that carries changes.

#include "model/tree/node.hpp"

namespace backplane::model {

using Action = Change::Action;

bool Node::isSeen() const {
    for (const auto* change = changes_; change != nullptr; change = change->older) {
        if (change->action != Action::Move &&
            currentView.sees(*change) != (change->action == Action::Attach))
            return false;
    }
    return true;
}

Node* Node::place() const {
    for (const auto* change = isStandIn_ ? nullptr : changes_; change != nullptr;
         change = change->older) {
        if (change->action == Action::Move && currentView.sees(*change)) return change->standIn;
    }
    return const_cast<Node*>(this);
}

Node* Node::occupant() const {
    auto* node = isStandIn_ ? changes_->node : const_cast<Node*>(this);
    // The place comes first, since the newest move decides it.
    return node->changes_ == nullptr || (node->place() == this && node->isSeen()) ? node : nullptr;
}

Node* Node::firstSeenFrom(const Node* link) {
    for (; link != nullptr; link = link->next_) {
        if (auto* node = link->occupant()) return node;
    }
    return nullptr;
}

Node* Node::nextSeen() const {
    return schema_->isMultiple() ? firstSeenFrom(place()->next_) : nullptr;
}

Node* Node::previous() const {
    if (!schema_->isMultiple()) return nullptr;
    for (const auto* link = place(); link->previous_->next_ != nullptr;) {
        link = link->previous_;
        if (auto* node = link->occupant()) return node;
    }
    return nullptr;
}

void Node::hook(Change& change) {
    if (changes_ == nullptr) noteChanged(true);
    change.older = std::exchange(changes_, &change);
}

void Node::unhook(const Change& change) {
    auto** link = &changes_;
    while (*link != &change) link = &(*link)->older;
    *link = change.older;
    if (changes_ == nullptr) noteChanged(false);
}

bool Node::isUncommitted() const {
    for (const auto* node = this; node->parent_ != nullptr; node = node->parent_) {
        if (!node->isInserted_) return true;
        for (const auto* change = node->changes_; change != nullptr; change = change->older) {
            if (change->action == Action::Attach && change->layer->version == 0) return true;
        }
    }
    return false;
}

Footprint* Node::footprint() const {
    const bool belongs =
        currentView.footprint != nullptr && !isUncommitted() && &ancestor(0) == currentView.root;
    return belongs ? currentView.footprint : nullptr;
}

void Node::noteNeeded() const {
    if (currentView.footprint == nullptr) return;
    for (const auto* node = this; node->parent_ != nullptr; node = node->parent_) {
        if (auto* noted = node->parent_->footprint())
            noted->read(Footprint::item(node->parent_, node->schema_->id, node->keyHash()));
    }
}

}  // namespace backplane::model
