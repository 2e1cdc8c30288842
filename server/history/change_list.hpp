#pragma once

#include "server/access/permissions.hpp"
#include "server/storage/store_format.hpp"

namespace backplane::server {

/// Lists a change leaf by leaf, from the edit that makes it and the edit that undoes it. The result
/// is the grouping `changes` of backplane-server, less what the user may not read.
[[nodiscard]] std::string listChanges(const model::Schema& schema, PermissionsPtr permissions,
                                      const StoreFormat::Commit& commit);

}  // namespace backplane::server
