#pragma once

#include "server/access/permissions.hpp"
#include "server/bus/subsystem.hpp"
#include "server/pair/status.hpp"

namespace backplane::server {

/// In Prometheus's text format, less the sub-agents that the user may not read.
[[nodiscard]] std::string metricsText(const Metrics& metrics,
                                      const std::vector<SubsystemPtr>& subsystems,
                                      const PairStatus& pair, const model::Schema& schema,
                                      const Permissions& permissions);

}  // namespace backplane::server
