#pragma once

#include "server/transaction/writer.hpp"

namespace backplane::server {

/// Commits the part of a card's offer that is for modules without data. The commit is no part of a
/// pending confirmed commit, so it must be valid whichever way that ends. Throws Errors.
///
/// Returns false if a module has data only through that commit. Call it again when that has ended.
Task<bool> storeFirstConfig(const Datastore& datastore, Store& store, const Locks& locks,
                            Writer& writer, std::string card, std::string offer);

}  // namespace backplane::server
