#pragma once

#include "server/cards/registrar.hpp"
#include "server/service/builtins.hpp"

namespace backplane::server {

/// Adds /subsystems and its actions.
void provideSubsystems(Builtins& builtins, AccessControl& access, Bus& bus, Registrar& registrar,
                       Replayer& replayer);

}  // namespace backplane::server
