#include "server/runtime/workers.hpp"

#include <fcntl.h>
#include <sys/socket.h>

#include "base/log.hpp"

namespace backplane::server {

Workers::~Workers() {
    {
        const std::lock_guard lock(mutex_);
        isEnding_ = true;
        for (const int socket : sockets_) ::shutdown(socket, SHUT_RDWR);
    }
    ending_.notify_all();
    workers_.clear();
}

void Workers::start(std::function<void()> work) {
    auto& worker = workers_.emplace_back();
    try {
        worker.thread = std::jthread([&worker, work = std::move(work)]() mutable {
            try {
                std::exchange(work, nullptr)();
            } catch (const std::exception& error) {
                log::warning("{}", error.what());
            }
            worker.isDone = true;
        });
    } catch (const std::system_error& error) {
        workers_.pop_back();
        log::error("cannot start a thread: {}", error.what());
    }
}

std::size_t Workers::count() {
    workers_.remove_if([](const Worker& worker) { return worker.isDone.load(); });
    return workers_.size();
}

std::shared_ptr<void> Workers::watch(int socket) {
    // A copy of the descriptor stays valid whenever the socket's owner closes its own.
    const auto copy = std::make_shared<base::Descriptor>(::fcntl(socket, F_DUPFD_CLOEXEC, 0));
    const std::lock_guard lock(mutex_);
    if (isEnding_) ::shutdown(socket, SHUT_RDWR);
    sockets_.insert(copy->get());
    return {copy.get(), [this, copy](void*) {
                const std::lock_guard inner(mutex_);
                sockets_.erase(copy->get());
            }};
}

bool Workers::sleep(base::Duration delay) {
    std::unique_lock lock(mutex_);
    return !ending_.wait_for(lock, delay, [this] { return isEnding_; });
}

}  // namespace backplane::server
