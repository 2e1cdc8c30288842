#pragma once

#include "server/bus/bus.hpp"
#include "server/service/write.hpp"

namespace backplane::server {

/// The lock of a sub-agent that has sent db-lock-init. Commits that are open together share it.
class CardLock {
public:
    CardLock(base::Loop& loop, Bus& bus) : bus_(bus), asking_(loop) {}

    /// Held until the result goes. Null if there is nobody to ask. Throws in-use if it is refused.
    Task<std::shared_ptr<void>> take(const Write& request);

private:
    Bus& bus_;
    Mutex asking_;
    std::weak_ptr<void> held_;
};

}  // namespace backplane::server
