#include "model/edit/change_set.hpp"

#include <algorithm>

namespace backplane::model {

Node& ChangeSet::attach(NodePtr node, Node* before) {
    auto& attached = *node;
    tree_.index.adopt(attached);
    record({Action::Attach, &attached, before, std::move(node)});
    return attached;
}

void ChangeSet::detach(Node& node) { record({Action::Detach, &node, nullptr, nullptr}); }

void ChangeSet::move(Node& node, Node* before) {
    if (before != &node && before != node.next()) record({Action::Move, &node, before, nullptr});
}

void ChangeSet::record(Change change) {
    changes_.push_back(std::move(change));
    seek(changes_.size());
}

void ChangeSet::toggle(Change& change) {
    auto& parent = *change.node->parent();
    if (change.owned) {
        parent.insert(std::move(change.owned), change.next);
        return;
    }
    auto* target = std::exchange(change.next, change.node->next());
    change.owned = parent.remove(*change.node);
    if (change.action == Action::Move) parent.insert(std::move(change.owned), target);
}

void ChangeSet::seek(std::size_t count) {
    while (applied_ < count) toggle(changes_[applied_++]);
    while (applied_ > count) toggle(changes_[--applied_]);
}

void ChangeSet::truncate(std::size_t count) {
    seek(std::min(count, applied_));
    release(std::min(count, changes_.size()));
}

void ChangeSet::append(ChangeSet& later) {
    std::ranges::move(later.changes_, std::back_inserter(changes_));
    applied_ = changes_.size();
    later.changes_.clear();
    later.applied_ = 0;
}

void ChangeSet::commit() {
    seek(changes_.size());
    release(0);
    applied_ = 0;
}

void ChangeSet::release(std::size_t first) {
    for (const auto& change : std::span(changes_).subspan(first)) {
        if (change.owned) tree_.index.forget(*change.owned);
    }
    changes_.resize(first);
    if (first == 0) changes_.shrink_to_fit();
}

}  // namespace backplane::model
