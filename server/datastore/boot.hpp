#pragma once

#include "server/datastore/catalog.hpp"
#include "server/datastore/stored_states.hpp"

namespace backplane::server {

/// The running configuration with which the server starts. Creates the store if there is none,
/// carries it over to changed modules, and undoes a commit that was never confirmed.
[[nodiscard]] TreePtr loadRunning(StoreFile& store, const Options& options);
/// These two need no running server, and an export needs none of the modules' files.
void exportRunning(StoreFile& store, const Options& options);
void importRunning(StoreFile& store, const Options& options);

}  // namespace backplane::server
