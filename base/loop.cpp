#include "base/loop.hpp"

#include <boost/asio/executor_work_guard.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/asio/posix/stream_descriptor.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/signal_set.hpp>
#include <boost/asio/steady_timer.hpp>
#include <optional>

namespace backplane::base {

namespace asio = boost::asio;
using boost::system::error_code;

Clock::time_point Clock::now() { return std::chrono::steady_clock::now(); }

struct Loop::State {
    struct Context : asio::io_context {
        using io_context::io_context;
        using io_context::shutdown;
    };

    Context context{1};
    asio::executor_work_guard<asio::io_context::executor_type> work{context.get_executor()};
    std::optional<asio::signal_set> signals;
    std::function<void(int)> onSignal;

    void awaitSignal(asio::signal_set& set) {
        set.async_wait([this, &set](const error_code& error, int number) {
            if (error) return;
            awaitSignal(set);
            onSignal(number);
        });
    }
};

Loop::Loop() : state_(std::make_unique<State>()) {}
Loop::~Loop() = default;

void Loop::run() { state_->context.run(); }
void Loop::runFor(Duration time) {
    state_->context.poll();
    state_->context.run_for(time);
}
void Loop::discard() { state_->context.shutdown(); }
void Loop::stop() { state_->context.stop(); }
void Loop::post(Callback callback) { asio::post(state_->context, std::move(callback)); }
asio::io_context& Loop::context() { return state_->context; }

void Loop::onSignals(const std::vector<int>& signals, std::function<void(int)> handler) {
    auto& set = state_->signals.emplace(state_->context);
    for (const int number : signals) set.add(number);
    state_->onSignal = std::move(handler);
    state_->awaitSignal(set);
}

struct Timer::State {
    asio::steady_timer timer;
    unsigned generation = 0;
    Callback callback{};
};

Timer::Timer(Loop& loop)
    : state_(std::make_shared<State>(State{asio::steady_timer(loop.context())})) {}
Timer::~Timer() = default;

void Timer::start(Duration delay, Callback callback) {
    state_->timer.expires_after(delay);
    state_->callback = std::move(callback);
    state_->timer.async_wait(
        [weak = std::weak_ptr(state_), generation = ++state_->generation](const error_code&) {
            const auto state = weak.lock();
            if (state && state->generation == generation) std::exchange(state->callback, nullptr)();
        });
}

void Timer::cancel() {
    ++state_->generation;
    state_->callback = nullptr;
    state_->timer.cancel();
}

struct Watch::State {
    asio::posix::stream_descriptor descriptor;

    static void wait(const std::shared_ptr<State>& state,
                     asio::posix::descriptor_base::wait_type type, Callback callback) {
        state->descriptor.async_wait(
            type, [weak = std::weak_ptr(state), callback = std::move(callback)](const error_code&) {
                if (!weak.expired()) callback();
            });
    }
};

Watch::Watch(Loop& loop, int descriptor)
    : state_(std::make_shared<State>(
          State{asio::posix::stream_descriptor(loop.context(), descriptor)})) {}
Watch::~Watch() { state_->descriptor.release(); }

void Watch::whenReadable(Callback callback) {
    State::wait(state_, asio::posix::descriptor_base::wait_read, std::move(callback));
}
void Watch::whenWritable(Callback callback) {
    State::wait(state_, asio::posix::descriptor_base::wait_write, std::move(callback));
}

}  // namespace backplane::base
