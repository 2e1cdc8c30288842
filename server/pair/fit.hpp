#pragma once

#include "server/datastore/catalog.hpp"

namespace backplane::server {

/// A standby's schema, from its own flags and what was loaded on the active node at run time.
/// It may be newer and larger than the active's, which is how a pair is upgraded. Throws an Error
/// that names each module of the active node that it does not cover.
[[nodiscard]] model::SchemaPtr schemaToFollow(const Options& options, const Catalog& catalog,
                                              const model::ModuleSet& active,
                                              const model::SchemaPtr& current,
                                              const Catalog& currentCatalog);

}  // namespace backplane::server
