#pragma once

#include "server/http/listener.hpp"
#include "server/push/subscriptions.hpp"
#include "server/runtime/slices.hpp"
#include "server/service/service.hpp"

namespace backplane::server::web {

using MetricsText = std::function<std::string(const Client&)>;

/// Serves the status page and /metrics, and hands the rest to RESTCONF.
[[nodiscard]] http::Site site(Slices& slices, const Options& options, Service& service,
                              push::Subscriptions& subscriptions, MetricsText metrics);

}  // namespace backplane::server::web
