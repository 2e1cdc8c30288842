#pragma once

// Coroutines on the event loop. GCC 12 mishandles aggregate temporaries, initializer lists and
// capturing lambdas inside a co_await expression, so callers name such values first.

#include <coroutine>
#include <deque>
#include <exception>
#include <list>
#include <memory>
#include <optional>
#include <utility>
#include <variant>

#include "base/loop.hpp"

namespace backplane::server {

template <class T>
struct TaskResult {
    void return_value(T result) { value.emplace(std::move(result)); }
    T take() { return std::move(value.value()); }
    std::optional<T> value;
};

template <>
struct TaskResult<void> {
    void return_void() {}
    void take() {}
};

/// A coroutine that starts when it is awaited.
template <class T = void>
class [[nodiscard]] Task {
public:
    struct promise_type : TaskResult<T> {
        struct Finish : std::suspend_always {
            std::coroutine_handle<> await_suspend(
                std::coroutine_handle<promise_type> self) noexcept {
                return self.promise().caller;
            }
        };

        Task get_return_object() {
            return Task(std::coroutine_handle<promise_type>::from_promise(*this));
        }
        std::suspend_always initial_suspend() { return {}; }
        Finish final_suspend() noexcept { return {}; }
        void unhandled_exception() { failure = std::current_exception(); }

        std::coroutine_handle<> caller;
        std::exception_ptr failure;
    };

    Task(Task&& other) noexcept : handle_(std::exchange(other.handle_, nullptr)) {}
    Task& operator=(Task&&) = delete;
    ~Task() {
        if (handle_) handle_.destroy();
    }

    [[nodiscard]] bool await_ready() const { return false; }
    std::coroutine_handle<> await_suspend(std::coroutine_handle<> caller) {
        handle_.promise().caller = caller;
        return handle_;
    }
    T await_resume() {
        if (handle_.promise().failure) std::rethrow_exception(handle_.promise().failure);
        return handle_.promise().take();
    }

private:
    explicit Task(std::coroutine_handle<promise_type> handle) : handle_(handle) {}

    std::coroutine_handle<promise_type> handle_;
};

/// A value that arrives once, for one waiter. The waiter resumes from the loop, never inside set().
template <class T = std::monostate>
class Future {
public:
    explicit Future(base::Loop& loop) : state_(std::make_shared<State>(loop)) {}

    /// Only the first call counts.
    void set(T value = {}) const noexcept {
        if (state_->value) return;
        state_->value.emplace(std::move(value));
        if (state_->waiter) state_->loop.post([waiter = state_->waiter] { waiter.resume(); });
    }

    [[nodiscard]] bool await_ready() const { return state_->value.has_value(); }
    void await_suspend(std::coroutine_handle<> waiter) const { state_->waiter = waiter; }
    [[nodiscard]] T await_resume() const { return std::move(state_->value.value()); }

private:
    struct State {
        explicit State(base::Loop& owner) : loop(owner) {}
        base::Loop& loop;
        std::optional<T> value;
        std::coroutine_handle<> waiter;
    };

    std::shared_ptr<State> state_;
};

/// Runs tasks that nobody awaits directly, and destroys those unfinished at the end, newest first.
class Tasks {
public:
    explicit Tasks(base::Loop& loop) : loop_(loop) {}
    Tasks(const Tasks&) = delete;
    Tasks& operator=(const Tasks&) = delete;
    ~Tasks() { clear(); }

    /// Starts at once. An exception goes to the log. A task that runs out of memory and does not
    /// say
    /// what follows from that has left its work half done, so the server stops.
    void spawn(Task<> task);
    /// Starts all at once, waits for all, and throws the first one's exception.
    Task<> all(std::vector<Task<>> tasks);
    Task<> sleep(base::Duration delay);
    void clear();

private:
    struct Root;
    static Root run(Tasks& owner, Task<> task);

    base::Loop& loop_;
    std::list<void*> running_;
};

/// Lets one coroutine at a time through, in the order of arrival.
class Mutex {
public:
    using Guard = std::shared_ptr<void>;

    explicit Mutex(base::Loop& loop) : loop_(loop) {}
    Task<Guard> lock();

private:
    void unlock();

    base::Loop& loop_;
    bool isLocked_ = false;
    std::deque<Future<>> waiters_;
};

/// Wakes every coroutine that waits for something to change.
class Condition {
public:
    explicit Condition(base::Loop& loop) : loop_(loop) {}
    Task<> wait();
    void notify();

private:
    base::Loop& loop_;
    std::vector<Future<>> waiters_;
};

}  // namespace backplane::server
