#pragma once

#include "server/engine/engine.hpp"
#include "server/http/message.hpp"

namespace backplane::server::web {

/// Serves the status page and /metrics, and hands the rest to RESTCONF.
Task<http::Response> serve(Core& core, http::Request& request);
/// In Prometheus's text format, less the sub-agents that the client may not read.
[[nodiscard]] std::string metricsText(Core& core, const Client& client);

}  // namespace backplane::server::web
