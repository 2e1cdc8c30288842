#include "server/runtime/disk_thread.hpp"

#include <condition_variable>
#include <mutex>
#include <thread>

namespace backplane::server {

struct DiskThread::State {
    explicit State(base::Loop& owner) : loop(owner) {}

    void serve() {
        std::unique_lock lock(mutex);
        for (;;) {
            changed.wait(lock, [this] { return isEnding || !queue.empty(); });
            if (queue.empty()) return;
            auto [work, done] = std::move(queue.front());
            queue.pop_front();
            lock.unlock();
            std::exception_ptr failure;
            try {
                std::exchange(work, nullptr)();
            } catch (...) {
                failure = std::current_exception();
            }
            loop.post(
                [done = std::move(done), failure = std::move(failure)] { done.set(failure); });
            lock.lock();
        }
    }

    base::Loop& loop;
    std::mutex mutex;
    std::condition_variable changed;
    std::deque<std::pair<std::function<void()>, Future<std::exception_ptr>>> queue;
    bool isEnding = false;
    std::thread thread;
};

DiskThread::DiskThread(base::Loop& loop) : state_(std::make_unique<State>(loop)) {}

DiskThread::~DiskThread() { finish(); }

Future<std::exception_ptr> DiskThread::run(std::function<void()> work) {
    Future<std::exception_ptr> done(state_->loop);
    {
        const std::lock_guard lock(state_->mutex);
        state_->queue.emplace_back(std::move(work), done);
    }
    if (!state_->thread.joinable()) state_->thread = std::thread([this] { state_->serve(); });
    state_->changed.notify_one();
    return done;
}

void DiskThread::finish() {
    {
        const std::lock_guard lock(state_->mutex);
        state_->isEnding = true;
    }
    state_->changed.notify_one();
    if (state_->thread.joinable()) state_->thread.join();
}

}  // namespace backplane::server
