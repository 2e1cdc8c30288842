#pragma once

#include "model/edit/change_set.hpp"
#include "model/edit/editor.hpp"
#include "ycontrol/routing/plan.hpp"

namespace backplane::ycontrol {

/// Applies an edit that a hook added, as received, and settles it. Throws an Error if it is bad.
/// `changes` lead from running to the present state.
void applyAddedEdit(model::ChangeSet& changes, const AddedEdit& added, Additions& additions);
/// Applies one of several edits, which are settled together. Returns its target.
model::Path applyUnsettled(model::ChangeSet& changes, const AddedEdit& added,
                           const model::EditOptions& options);

/// The answer to hook-get-request: every instance of the path, with defaults, within the share.
[[nodiscard]] HookGetResponse readForHook(const model::Tree& tree, const Share& share,
                                          const std::string& path, bool withMarks);

}  // namespace backplane::ycontrol
