#include "server/runtime/task.hpp"

#include "base/log.hpp"

namespace backplane::server {
namespace {

Task<> report(Task<> task, Future<std::exception_ptr> done) {
    try {
        co_await task;
        done.set();
    } catch (...) {
        done.set(std::current_exception());
    }
}

}  // namespace

struct Tasks::Root {
    struct promise_type {
        promise_type(Tasks& tasks, Task<>& /*task*/)
            : owner(tasks), place(owner.running_.insert(owner.running_.end(), address())) {}
        promise_type(const promise_type&) = delete;
        promise_type& operator=(const promise_type&) = delete;
        ~promise_type() { owner.running_.erase(place); }

        void* address() {
            return std::coroutine_handle<promise_type>::from_promise(*this).address();
        }
        Root get_return_object() { return {}; }
        std::suspend_never initial_suspend() { return {}; }
        std::suspend_never final_suspend() noexcept { return {}; }
        void return_void() {}
        void unhandled_exception() { std::terminate(); }

        Tasks& owner;
        std::list<void*>::iterator place;
    };
};

Tasks::Root Tasks::run(Tasks& /*owner*/, Task<> task) {
    try {
        co_await task;
    } catch (const std::bad_alloc&) {
        log::error("the server is out of memory, and stops; a restart has the last commit");
        std::abort();
    } catch (const std::exception& error) {
        log::error("{}", error.what());
    }
}

void Tasks::spawn(Task<> task) { run(*this, std::move(task)); }

void Tasks::clear() {
    while (!running_.empty()) std::coroutine_handle<>::from_address(running_.back()).destroy();
}

Task<> Tasks::all(std::vector<Task<>> tasks) {
    std::vector<Future<std::exception_ptr>> results;
    for (auto& task : tasks) spawn(report(std::move(task), results.emplace_back(loop_)));
    std::exception_ptr first;
    for (const auto& result : results) {
        const auto failure = co_await result;
        if (!first) first = failure;
    }
    if (first) std::rethrow_exception(first);
}

Task<> Tasks::sleep(base::Duration delay) {
    const Future<> done(loop_);
    base::Timer timer(loop_);
    timer.start(delay, [done] { done.set(); });
    std::ignore = co_await done;
}

Task<Mutex::Guard> Mutex::lock() {
    if (std::exchange(isLocked_, true)) {
        const auto turn = waiters_.emplace_back(loop_);
        std::ignore = co_await turn;
    }
    co_return Guard(this, [](void* self) { static_cast<Mutex*>(self)->unlock(); });
}

void Mutex::unlock() {
    isLocked_ = !waiters_.empty();
    if (!isLocked_) return;
    waiters_.front().set();
    waiters_.pop_front();
}

Task<> Condition::wait() {
    const auto changed = waiters_.emplace_back(loop_);
    std::ignore = co_await changed;
}

void Condition::notify() {
    for (const auto& waiter : std::exchange(waiters_, {})) waiter.set();
}

}  // namespace backplane::server
