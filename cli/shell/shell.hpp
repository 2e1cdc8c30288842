#pragma once

#include "cli/connection/server.hpp"

namespace backplane::cli {

/// Reads commands from the terminal. From a pipe it stops at the first that fails, with its status.
[[nodiscard]] int runShell(Server& server);

}  // namespace backplane::cli
