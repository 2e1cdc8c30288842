#pragma once

// A standby may lack the files of modules that were loaded on the active node. It keeps copies of
// them in its data folder. The stored schema says which texts these copies must have.

#include <filesystem>

#include "model/schema/module_set.hpp"
#include "server/flags/options.hpp"

namespace backplane::server {

[[nodiscard]] std::filesystem::path copiesIn(const Options& options);

/// Gives the copies the texts that the active node has, and adds the files that `own` lacks.
void updateCopies(const Options& options, const model::ModuleSet& active,
                  const model::ModuleSet& own);
/// Takes the copies back to the stored schema. A node may have stopped after updateCopies(), and
/// before it stored the active node's schema.
void restoreCopies(const Options& options, const model::ModuleSet& stored);

}  // namespace backplane::server
