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

    /// The answer is what it threw, or null. The work must own its data.
    Future<std::exception_ptr> run(std::function<void()> work);
    /// Waits for run(), and throws what the work threw.
    Task<> perform(std::function<void()> work) {
        const auto done = run(std::move(work));
        const auto failure = co_await done;
        if (failure) std::rethrow_exception(failure);
    }
    /// Blocks until all work has ended.
    void finish();

private:
    struct State;
    std::unique_ptr<State> state_;
};

}  // namespace backplane::server
