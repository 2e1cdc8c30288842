#include "base/systemd.hpp"

#include <systemd/sd-daemon.h>

namespace backplane::base {

void notifyService(const char* state) { sd_notify(0, state); }

std::optional<double> watchdogSeconds() {
    uint64_t microseconds = 0;
    if (sd_watchdog_enabled(0, &microseconds) <= 0) return std::nullopt;
    return double(microseconds) / 1e6;
}

}  // namespace backplane::base
