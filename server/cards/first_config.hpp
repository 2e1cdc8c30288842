#pragma once

#include "server/transaction/writer.hpp"

namespace backplane::server {

/// Commits the part of a card's offer that is for modules without data. The commit is no part of a
/// pending confirmed commit, so it must be valid whichever way that ends. Throws Errors.
Task<> storeFirstConfig(const Datastore& datastore, Store& store, const Locks& locks,
                        Writer& writer, std::string card, std::string offer);

}  // namespace backplane::server
