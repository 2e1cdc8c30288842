#pragma once

#include <atomic>
#include <condition_variable>
#include <functional>
#include <list>
#include <mutex>
#include <set>
#include <thread>

#include "base/descriptor.hpp"
#include "base/loop.hpp"

namespace backplane::server {

/// A thread for each connection whose library blocks. At the end, their sockets are shut and the
/// threads are joined.
class Workers {
public:
    Workers() = default;
    Workers(const Workers&) = delete;
    Workers& operator=(const Workers&) = delete;
    ~Workers();

    /// Call these two from the loop's thread. An exception from `work` goes to the log.
    void start(std::function<void()> work);
    [[nodiscard]] std::size_t count();

    /// While the result lives, the end of the workers shuts this socket, which wakes its thread.
    [[nodiscard]] std::shared_ptr<void> watch(int socket);
    /// Returns false, early, if the workers are ending.
    bool sleep(base::Duration delay);

private:
    struct Worker {
        std::atomic<bool> isDone = false;
        std::jthread thread;
    };

    std::mutex mutex_;
    std::condition_variable ending_;
    bool isEnding_ = false;
    std::set<int> sockets_;
    std::list<Worker> workers_;
};

}  // namespace backplane::server
