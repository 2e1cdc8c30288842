#pragma once

#include <functional>

#include "cli/connection/server.hpp"

namespace backplane::cli {

/// Sends an operation that writes running, as a confirmed commit with --confirm. `request` puts
/// it together around the parameters for that.
void writeRunning(Server& server, const Invocation& given, const std::string& label,
                  const std::function<std::string(const std::string& parameters)>& request);
/// Comes before a write that is easy to regret. `trial` is the input of dry-run for it. Returns
/// false for --dry-run. On a terminal it shows the changes, and throws unless they are wanted.
[[nodiscard]] bool preview(Server& server, const Invocation& given, const std::string& trial,
                           bool asks);

}  // namespace backplane::cli
