#pragma once

#include "server/datastore/catalog.hpp"

namespace backplane::server {

/// Throws an Error that names each module of the active node that a standby's own do not cover.
/// Those may be newer and more, which is how a pair is upgraded.
void requireCover(const model::ModuleSet& active, const model::ModuleSet& own);

}  // namespace backplane::server
