#pragma once

#include "server/datastore/datastore.hpp"
#include "server/service/builtins.hpp"

namespace backplane::server {

/// Adds the YANG library of RFC 8525, and get-schema for clients without a NETCONF session.
void provideLibrary(Builtins& builtins, const Options& options, const Datastore& datastore);

}  // namespace backplane::server
