#pragma once

#include "server/runtime/task.hpp"

namespace backplane::server {

/// Runs what waits for the disk, one piece of work after the other, away from the loop.
class DiskThread {
public:
    explicit DiskThread(base::Loop& loop);
    DiskThread(const DiskThread&) = delete;
    DiskThread& operator=(const DiskThread&) = delete;
    ~DiskThread();

    /// The answer is what it threw, or null. The work must own its data. While the disk
    /// answers as soon as a slice ends, work that `isSmall` runs in place, which spares two
    /// wake-ups.
    Future<std::exception_ptr> run(std::function<void()> work, bool isSmall = false);
    /// Blocks until all work has ended.
    void finish();

private:
    struct State;
    std::unique_ptr<State> state_;
};

}  // namespace backplane::server
