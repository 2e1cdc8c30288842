#pragma once

#include "cli/connection/server.hpp"

namespace backplane::cli {

/// The filter for /activity, or nothing if the server has none.
[[nodiscard]] std::string activityPath(Server& server);
/// Uncommitted changes, locks and a pending confirmed commit, each in a few words.
[[nodiscard]] Words describeActivity(const model::Node& root);

}  // namespace backplane::cli
