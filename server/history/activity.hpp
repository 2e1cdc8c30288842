#pragma once

#include "server/transaction/writer.hpp"

namespace backplane::server {

/// Serves /activity and /refusals.
void provideActivity(Builtins& builtins, Datastore& datastore, const Locks& locks,
                     AccessControl& access, const Writer& writer);

}  // namespace backplane::server
