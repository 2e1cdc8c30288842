#pragma once

#include "server/runtime/client.hpp"
#include "server/runtime/disk_thread.hpp"
#include "server/runtime/metrics.hpp"
#include "server/runtime/slices.hpp"
#include "server/runtime/task.hpp"

namespace backplane::server {

/// The one thread that owns the data. Whoever spawns a task that points at it must clear the tasks
/// before it goes.
struct Runtime {
    base::Loop loop;
    Metrics metrics;
    bool isStopping = false;
    /// Throws unless this server may write for that client, which a lone one always may.
    std::function<void(const Client&)> requireActive = [](const Client&) {};
    Slices slices{loop};
    DiskThread disk{loop};
    Tasks tasks{loop};
};

}  // namespace backplane::server
