#pragma once

// The changes of a private candidate, taken apart so that each can be held against a later running.
// One is in conflict if running has neither what the change found there nor what it left.

#include "model/edit/change_set.hpp"
#include "model/tree/path.hpp"

namespace backplane::server {

struct OwnChange {
    /// What at the path counts.
    enum class Extent : std::uint8_t { Node, LeafList, Order };

    std::string path;
    Extent extent;
    std::string edit;       ///< As Delta writes it.
    std::size_t found = 0;  ///< These two are hashes, and zero for nothing.
    std::size_t left = 0;
};

using OwnChanges = std::vector<OwnChange>;

enum class Resolution : std::uint8_t { RevertOnConflict, PreferCandidate, PreferRunning };

/// Call it in the view of those changes.
[[nodiscard]] OwnChanges takeApart(model::ChangeSet& changes);

/// Makes the changes on another state. With RevertOnConflict it throws Errors, one for each
/// conflict. `restore` gives the edit that brings back an entry which that state has deleted.
void makeAgain(const OwnChanges& own, model::ChangeSet& changes, Resolution resolution,
               const std::function<std::string(const model::Path&)>& restore = {});

/// The edit that creates a node of a tree, below its ancestors.
[[nodiscard]] std::string editThatCreates(const model::Node& node);

}  // namespace backplane::server
