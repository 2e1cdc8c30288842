#pragma once

#include "model/edit/delta.hpp"
#include "server/transaction/attendance.hpp"

namespace backplane::server {

/// Warns of what a change writes to lists that cards divide: of entries that no card will get, and
/// of scopes that may be the reason. It names only entries that are `visible`, and at most ten.
/// While the tree shows the later state.
[[nodiscard]] std::vector<std::string> unownedEntries(
    const model::Delta& delta, const std::vector<Attendance::Card>& cards,
    const std::function<bool(const model::Path&)>& visible);

}  // namespace backplane::server
