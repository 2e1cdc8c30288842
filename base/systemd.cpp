#include "base/systemd.hpp"

#include <systemd/sd-daemon.h>

namespace backplane::base {

void notifyService(const char* state) { sd_notify(0, state); }

}  // namespace backplane::base
