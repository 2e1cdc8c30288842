#pragma once

// Configurations that only the store has: startup, and running as it once was.

#include "server/datastore/datastore.hpp"
#include "server/service/write.hpp"
#include "server/storage/store.hpp"

namespace backplane::server {

constexpr const char* skippedLeafrefsItem = "skip-leafref";

/// The leafrefs that sub-agents have asked the server not to check.
[[nodiscard]] std::set<const model::SchemaNode*> storedSkippedLeafrefs(Store& store,
                                                                       const model::Schema& schema);
[[nodiscard]] std::set<const model::SchemaNode*> skippedLeafrefsIn(std::string_view item,
                                                                   const model::Schema& schema);

/// Reads a user's file, and reports every fault in it with the file's name.
[[nodiscard]] TreePtr treeFromFile(Store& store, const model::SchemaPtr& schema,
                                   const std::string& file);
/// The --startup file, or else nothing.
[[nodiscard]] TreePtr factoryTree(Store& store, const Options& options,
                                  const model::SchemaPtr& schema);
/// What running starts from with --with-startup: once startup is deleted, the factory's.
[[nodiscard]] std::optional<std::string> startupToLoad(Store& store, const Options& options,
                                                       const model::SchemaPtr& schema);
/// Until one is stored, it is the same as running.
[[nodiscard]] TreePtr startupTree(Store& store, const model::Tree& running);
/// Puts a stored configuration, which must outlive the edit, in running's place.
[[nodiscard]] Edit editTo(std::string_view config);
/// Takes running back to its state after commit `id`. Only that state must fit the modules.
[[nodiscard]] Edit editBackTo(Store& store, std::int64_t id);

}  // namespace backplane::server
