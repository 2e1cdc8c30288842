#pragma once

// A sub-agent's own write: db-api's edit-request.

#include "ycontrol/routing/added_edit.hpp"

namespace backplane::ycontrol {

/// The request for one edit, as the system's.
[[nodiscard]] EditRequest requestFor(const model::Schema& schema, const AddedEdit& edit);
/// Applies and settles a received request, and returns the paths of its edits. Throws an Error if
/// it is bad, or changes anything outside the share's scopes.
std::vector<model::Path> applyCardWrite(model::ChangeSet& changes, const EditRequest& request,
                                        const Share& share, const model::EditOptions& options);

}  // namespace backplane::ycontrol
