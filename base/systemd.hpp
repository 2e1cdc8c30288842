#pragma once

namespace backplane::base {

/// Tells systemd of a change of state, such as "READY=1", if it started this process.
void notifyService(const char* state);

}  // namespace backplane::base
