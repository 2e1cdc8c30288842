#pragma once

#include <optional>

namespace backplane::base {

/// Tells systemd of a change of state, such as "READY=1", if it started this process.
void notifyService(const char* state);
/// The service's WatchdogSec, if systemd watches this process.
[[nodiscard]] std::optional<double> watchdogSeconds();

}  // namespace backplane::base
