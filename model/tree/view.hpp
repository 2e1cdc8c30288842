#pragma once

// One tree holds several states at once. A node that a change set has attached, detached or moved
// stays linked and carries that change, and the current view decides whether it is seen.
// docs/architecture.md has the reasons.

#include <cstdint>
#include <utility>

#include "model/tree/footprint.hpp"

namespace backplane::model {

class Node;

/// What the changes of one set have in common.
struct Layer {
    /// Views decide what is seen of a shared layer. Of any other, the first `applied` changes are.
    bool isShared = false;
    std::size_t applied = 0;
    std::uint64_t version = 0;  ///< Of the commit that it became.
};

struct Change {
    enum class Action : std::uint8_t { Attach, Detach, Move };

    Node* node;
    Node* standIn;  ///< Holds the new place of a move.
    const Layer* layer;
    std::uint32_t index;
    Action action;
    Change* older = nullptr;  ///< The one before it on the same node.
};

/// The commits up to one version, and on top of them the first changes of one draft.
struct View {
    [[nodiscard]] bool sees(const Change& change) const {
        const auto& layer = *change.layer;
        if (!layer.isShared) return change.index < layer.applied;
        if (&layer == draft) return change.index < applied;
        return layer.version != 0 && layer.version <= version;
    }

    std::uint64_t version = UINT64_MAX;
    const Layer* draft = nullptr;
    std::size_t applied = 0;
    /// If set, it takes all that is read and written in the committed part of the tree at `root`.
    Footprint* footprint = nullptr;
    const Node* root = nullptr;
};

/// At first, all commits and no draft.
inline thread_local constinit View currentView;

/// Sets the current view while it lives, which must not be across a co_await.
class ViewScope {
public:
    explicit ViewScope(const View& view) : outer_(std::exchange(currentView, view)) {}
    ViewScope(const ViewScope&) = delete;
    ViewScope& operator=(const ViewScope&) = delete;
    ~ViewScope() { currentView = outer_; }

private:
    View outer_;
};

/// What is read while it lives goes into no footprint.
class Untracked {
public:
    Untracked() = default;
    Untracked(const Untracked&) = delete;
    Untracked& operator=(const Untracked&) = delete;
    ~Untracked() { currentView.footprint = outer_; }

private:
    Footprint* outer_ = std::exchange(currentView.footprint, nullptr);
};

}  // namespace backplane::model
