#include "model/edit/delta.hpp"

#include <algorithm>
#include <unordered_map>
#include <unordered_set>

namespace backplane::model {
namespace {

bool isPlaced(const Delta& delta) {
    if (delta.after == nullptr || !delta.schema().isMultiple()) return false;
    // Writing a leaf-list drops its defaults, so an entry that was one has no place to keep.
    return delta.before == nullptr || delta.moved || delta.before->isDefault();
}

bool isChange(const Delta& delta) {
    if (delta.before == nullptr || delta.after == nullptr || delta.moved || !delta.empty())
        return true;
    return !delta.before->hasSameValue(*delta.after) ||
           delta.before->isDefault() != delta.after->isDefault();
}

/// The child of `parent` that stands for `node`. An entry whose key has changed its type is
/// another.
const Node* twinOf(const Node& node, const Node& parent) {
    const auto* same = parent.findSame(node);
    if (same == nullptr || (node.schema().kind == Kind::LeafList && !same->hasSameValue(node)))
        return nullptr;
    for (const auto* key : node.schema().keys) {
        if (key->isUnion && !same->first(*key)->hasSameValue(*node.first(*key))) return nullptr;
    }
    return same;
}

/// Drops what did not change, and puts the rest in the order that Delta promises.
void arrange(std::vector<Delta>& children) {
    std::erase_if(children, [](const Delta& child) { return !isChange(child); });
    std::unordered_map<const Node*, Delta*> placed;
    std::vector<Delta> ordered;
    ordered.reserve(children.size());
    std::vector<const Node*> heads;
    for (auto& child : children) {
        base::breathe();
        if (isPlaced(child)) {
            placed.emplace(child.after, &child);
            heads.push_back(child.after);
        } else {
            ordered.push_back(std::move(child));
        }
    }
    for (const auto* entry : heads) {
        if (placed.contains(entry->previous())) continue;
        const auto start = ordered.size();
        for (; placed.contains(entry); entry = entry->next(), base::breathe())
            ordered.push_back(std::move(*placed.at(entry)));
        for (auto& delta : std::span(ordered).subspan(start)) delta.tail = entry == nullptr;
    }
    const auto idOf = [](const Delta& child) { return child.schema().id; };
    if (!std::ranges::is_sorted(ordered, {}, idOf)) std::ranges::stable_sort(ordered, {}, idOf);
    children = std::move(ordered);
}

/// An entry that exists in both states, with its rank in the earlier one.
struct Survivor {
    std::size_t oldRank;
    bool* moved;
};

/// Marks as moved the fewest entries that explain the new order: all but a longest rising run.
void markMoves(std::span<const Survivor> entries) {
    std::vector<std::size_t> ends;
    std::vector<std::size_t> links(entries.size());
    const auto rankOf = [&](std::size_t index) { return entries[index].oldRank; };
    for (std::size_t i = 0; i < entries.size(); ++i) {
        *entries[i].moved = true;
        const auto slot = std::ranges::lower_bound(ends, rankOf(i), {}, rankOf);
        links[i] = slot == ends.begin() ? SIZE_MAX : *(slot - 1);
        if (slot == ends.end()) {
            ends.push_back(i);
        } else {
            *slot = i;
        }
    }
    for (auto i = ends.empty() ? SIZE_MAX : ends.back(); i != SIZE_MAX; i = links[i])
        *entries[i].moved = false;
}

void markMoves(std::span<Delta> entries, const Node& firstBefore) {
    std::unordered_map<const Node*, std::size_t> ranks;
    for (const auto* node = &firstBefore; node != nullptr; node = node->next())
        ranks.emplace(node, ranks.size());
    std::vector<Survivor> survivors;
    for (auto& entry : entries) {
        if (entry.before != nullptr) survivors.push_back({ranks.at(entry.before), &entry.moved});
    }
    markMoves(survivors);
}

/// Reduces a change set to its net effect, in either direction.
class Reducer {
public:
    Reducer(ChangeSet& changes, bool forward)
        : changes_(changes),
          source_(forward ? 0 : changes.size()),
          target_(changes.size() - source_) {}

    Delta run() {
        const Untracked untracked;
        const auto& root = changes_.tree().root;
        changes_.seek(target_);
        const auto size = changes_.size();
        for (std::size_t i = 0; i < size; ++i) note(changes_[source_ == 0 ? i : size - 1 - i]);
        survey(root);
        if (!dirty_.empty() || !shifted_.empty()) lookBack();
        return build(root);
    }

private:
    struct Touch {
        bool wasLinked = true;
        bool isDirect = false;  ///< A change names the node itself.
        bool moved = false;
        const Node* twin = nullptr;  ///< The node with its keys that took or gave up its place.
        const Node* oldAnchor = nullptr;  ///< The entry in front of its stretch, earlier.
        std::size_t oldRank = 0;          ///< Its place in that stretch.
        std::shared_ptr<const Node> copy{};
        std::vector<const Node*> children{};
    };

    Touch& touch(const Node& node) {
        const auto [entry, isNew] = touches_.try_emplace(&node);
        auto& found = entry->second;
        if (isNew && node.parent() != nullptr) touch(*node.parent()).children.push_back(&node);
        return found;
    }

    void note(const Change& change) {
        base::breathe();
        auto& entry = touch(*change.node);
        using Action = ChangeSet::Action;
        if (!std::exchange(entry.isDirect, true)) {
            entry.wasLinked = change.action != (source_ == 0 ? Action::Attach : Action::Detach);
        }
    }

    /// Pairs removed nodes with their replacements, and lists what needs the earlier state.
    void survey(const Node& parent) {
        for (const auto* child : touches_.at(&parent).children) {
            base::breathe();
            auto& entry = touches_.at(child);
            if (!entry.wasLinked) continue;
            if (child->isLinked()) {
                survey(*child);
            } else {
                if (!entry.children.empty()) dirty_.push_back(child);
                entry.twin = twinOf(*child, parent);
                if (entry.twin != nullptr) touches_.at(entry.twin).twin = child;
            }
            if (entry.isDirect && child->schema().isMultiple() &&
                (child->isLinked() || entry.twin != nullptr)) {
                shifted_.push_back(child);
            }
        }
    }

    bool isDirect(const Node* node) const {
        const auto found = touches_.find(node);
        return found != touches_.end() && found->second.isDirect;
    }

    /// Visits each stretch of neighbours that changes name and that holds a shifted entry, with
    /// the entry in front of it. No change names that one, so it cannot have moved.
    template <class Visit>
    void forEachStretch(Visit visit) {
        std::unordered_set<const Node*> seen;
        std::vector<Touch*> stretch;
        for (const auto* node : shifted_) {
            if (!node->isLinked()) node = touches_.at(node).twin;
            base::breathe();
            if (seen.contains(node)) continue;
            while (isDirect(node->previous())) node = node->previous();
            const auto* anchor = node->previous();
            for (stretch.clear(); isDirect(node); node = node->next()) {
                seen.insert(node);
                stretch.push_back(&touches_.at(node));
            }
            visit(anchor, stretch);
        }
    }

    void lookBack() {
        changes_.seek(source_);
        for (const auto* node : dirty_) touches_.at(node).copy = node->clone(node->parent());
        forEachStretch([](const Node* anchor, std::span<Touch*> stretch) {
            for (std::size_t rank = 0; rank < stretch.size(); ++rank) {
                stretch[rank]->oldAnchor = anchor;
                stretch[rank]->oldRank = rank;
            }
        });
        changes_.seek(target_);
        forEachStretch([&](const Node* anchor, std::span<Touch*> stretch) {
            std::vector<Survivor> stayed;
            for (auto* entry : stretch) {
                if (!entry->wasLinked && entry->twin == nullptr) continue;
                auto& old = entry->wasLinked ? *entry : touches_.at(entry->twin);
                old.moved = old.oldAnchor != anchor;
                if (!old.moved) stayed.push_back({old.oldRank, &old.moved});
            }
            markMoves(stayed);
        });
    }

    Delta build(const Node& parent) {
        Delta delta{&parent, &parent};
        const auto found = touches_.find(&parent);
        for (const auto* child : found->second.children) {
            base::breathe();
            const auto& entry = touches_.at(child);
            const auto* before = entry.copy ? entry.copy.get() : child;
            if (!entry.wasLinked) {
                if (child->isLinked() && entry.twin == nullptr)
                    delta.children.push_back({nullptr, child});
                continue;
            }
            auto& added = delta.children.emplace_back(child->isLinked() ? build(*child)
                                                      : entry.twin != nullptr
                                                          ? Delta::between(*before, *entry.twin)
                                                          : Delta{before});
            added.moved = entry.moved;
            added.copy = entry.copy;
        }
        arrange(delta.children);
        return delta;
    }

    ChangeSet& changes_;
    std::size_t source_;
    std::size_t target_;
    std::unordered_map<const Node*, Touch> touches_{{&changes_.tree().root, {}}};
    std::vector<const Node*> dirty_;    ///< Removed, and also changed inside.
    std::vector<const Node*> shifted_;  ///< Entries that may have moved.
};

}  // namespace

Delta Delta::forward(ChangeSet& changes) { return Reducer(changes, true).run(); }

Delta Delta::backward(ChangeSet& changes) { return Reducer(changes, false).run(); }

Delta Delta::between(const Node& before, const Node& after) {
    Delta delta{&before, &after};
    if (before.isFolded() && after.isFolded()) return delta;
    auto& children = delta.children;
    forEachChild(before, [&](const Node& child) {
        if (twinOf(child, after) == nullptr) children.push_back({&child});
    });
    for (const auto run : after.runs()) {
        const auto start = children.size();
        const auto* firstBefore = before.first(run.first->schema());
        const auto* expected = firstBefore;
        bool inOrder = true;
        for (const auto& child : run) {
            const auto* old = twinOf(child, before);
            children.push_back(old != nullptr ? between(*old, child) : Delta{nullptr, &child});
            if (old != nullptr) inOrder &= std::exchange(expected, old->next()) == old;
        }
        if (!inOrder) markMoves(std::span(children).subspan(start), *firstBefore);
        children.erase(std::remove_if(children.begin() + std::ptrdiff_t(start), children.end(),
                                      [](const Delta& child) { return !isChange(child); }),
                       children.end());
    }
    if (!children.empty()) arrange(children);
    return delta;
}

}  // namespace backplane::model
