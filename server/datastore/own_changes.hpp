#pragma once

// The changes of a private candidate, taken apart so that each can be held against a later running.
// One is in conflict if running has neither what the change found there nor what it left.

#include <map>

#include "model/tree/path.hpp"
#include "server/datastore/list_order.hpp"
#include "server/runtime/client.hpp"

namespace backplane::server {

struct Conflict {
    enum class State : std::uint8_t {
        Reported,
        /// The candidate has moved on to a later running since, so only this record shows it.
        Carried,
        Resolved,  ///< The client has edited the node again.
    };

    const char* cause;
    std::size_t there = 0;  ///< A hash of what running had.
    std::string entry{};    ///< In a leaf-list: the path of the first entry that was changed.
    State state = State::Reported;
};

/// By path. An empty one stands for nodes that the modules no longer have.
using Conflicts = std::map<std::string, Conflict>;

struct OwnChange {
    /// What at the path counts.
    enum class Extent : std::uint8_t { Node, LeafList, Order };

    std::string path;  ///< For a leaf-list, without a value.
    Extent extent;
    std::string edit;       ///< As Delta writes it.
    std::string entry{};    ///< As in Conflict.
    std::size_t found = 0;  ///< These two are hashes, and zero for nothing.
    std::size_t left = 0;
    const char* carriedConflict = nullptr;  ///< Its cause.
    bool isResolved = false;
};

struct OwnChanges {
    [[nodiscard]] bool empty() const { return changes.empty(); }

    std::string fingerprint;  ///< Of the modules with which they were made.
    std::vector<OwnChange> changes;
    std::vector<ListOrder> orders;
    std::map<std::string, Conflict::State> orderConflicts;  ///< By the path of the list.
};

enum class Resolution : std::uint8_t { RevertOnConflict, PreferCandidate, PreferRunning };

/// Call it in the view of those changes.
[[nodiscard]] OwnChanges takeApart(model::ChangeSet& changes, const Conflicts& known);

/// Makes the changes on another state, and returns the conflicts. With RevertOnConflict, the caller
/// must drop the result if there are any. `restore` gives the edit that brings back an entry which
/// that state has deleted.
[[nodiscard]] Conflicts makeAgain(
    const OwnChanges& own, model::ChangeSet& changes, Resolution resolution,
    const std::function<std::string(const model::Path&)>& restore = {});

/// An error for each of the first few.
[[nodiscard]] Errors errorsFor(const Conflicts& conflicts);

/// The edit that creates a node of a tree, below its ancestors.
[[nodiscard]] std::string editThatCreates(const model::Node& node);

}  // namespace backplane::server
