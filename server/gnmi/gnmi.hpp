#pragma once

#include "server/access/passwords.hpp"
#include "server/service/session_service.hpp"
#include "server/telemetry/telemetry.hpp"

namespace backplane::server::gnmi {

/// Binds at once, or throws an Error. Serves gNMI 0.10 for as long as the result lives.
[[nodiscard]] std::shared_ptr<void> listen(telemetry::Telemetry& telemetry,
                                           SessionService& sessionService, Passwords& passwords);

}  // namespace backplane::server::gnmi
