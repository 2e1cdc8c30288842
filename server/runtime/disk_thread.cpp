#include "server/runtime/disk_thread.hpp"

#include <condition_variable>
#include <mutex>
#include <thread>

namespace backplane::server {

struct DiskThread::State {
    explicit State(base::Loop& owner) : loop(owner) {}

    struct Job {
        std::function<void()> work;
        Future<std::exception_ptr> done;
    };

    static std::exception_ptr perform(Job& job) {
        std::exception_ptr failure;
        try {
            std::exchange(job.work, nullptr)();
        } catch (...) {
            failure = std::current_exception();
        }
        return failure;
    }

    void serve() {
        std::unique_lock lock(mutex);
        for (;;) {
            changed.wait(lock, [this] { return isEnding || !queue.empty(); });
            if (queue.empty()) return;
            auto& job = queue.front();
            lock.unlock();
            auto failure = perform(job);
            lock.lock();
            loop.post(
                [done = std::move(job.done), failure = std::move(failure)] { done.set(failure); });
            queue.pop_front();
        }
    }

    base::Loop& loop;
    std::mutex mutex;
    std::condition_variable changed;
    std::deque<Job> queue;
    bool isEnding = false;
    std::thread thread;
};

DiskThread::DiskThread(base::Loop& loop) : state_(std::make_unique<State>(loop)) {}

DiskThread::~DiskThread() { finish(); }

Future<std::exception_ptr> DiskThread::run(std::function<void()> work) {
    if (!state_->thread.joinable()) state_->thread = std::thread([this] { state_->serve(); });
    const Future<std::exception_ptr> done(state_->loop);
    State::Job job{std::move(work), done};
    std::unique_lock lock(state_->mutex);
    state_->queue.push_back(std::move(job));
    lock.unlock();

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
