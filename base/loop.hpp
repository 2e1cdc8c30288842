#pragma once

#include <chrono>
#include <functional>
#include <memory>
#include <vector>

namespace boost::asio {
class io_context;
}

namespace backplane::base {

/// The steady clock, read through the loop's own code so that a simulation can stand in for both.
struct Clock {
    using duration = std::chrono::steady_clock::duration;
    using time_point = std::chrono::steady_clock::time_point;
    [[nodiscard]] static time_point now();
};

using Duration = Clock::duration;
using Callback = std::function<void()>;

[[nodiscard]] inline Duration seconds(double count) {
    return std::chrono::duration_cast<Duration>(std::chrono::duration<double>(count));
}

/// An event loop for one thread. It keeps Boost.Asio's headers out of the code that uses it.
class Loop {
public:
    Loop();
    Loop(const Loop&) = delete;
    Loop& operator=(const Loop&) = delete;
    ~Loop();

    /// Runs until stop().
    void run();
    /// Runs for a time, after which it can run again.
    void runFor(Duration time);
    /// Destroys what is still queued, without running it. The loop cannot be used afterwards.
    void discard();
    /// These two may be called from any thread.
    void stop();
    void post(Callback callback);
    void onSignals(const std::vector<int>& signals, std::function<void(int)> handler);
    [[nodiscard]] boost::asio::io_context& context();

private:
    struct State;
    std::unique_ptr<State> state_;
};

/// Calls back once. Nothing is called after cancel(), a new start() or destruction.
class Timer {
public:
    explicit Timer(Loop& loop);
    Timer(const Timer&) = delete;
    Timer& operator=(const Timer&) = delete;
    ~Timer();

    void start(Duration delay, Callback callback);
    void cancel();

private:
    struct State;
    std::shared_ptr<State> state_;
};

/// Waits on a descriptor that it does not own. Each call waits once; destruction ends the waits.
class Watch {
public:
    Watch(Loop& loop, int descriptor);
    Watch(const Watch&) = delete;
    Watch& operator=(const Watch&) = delete;
    ~Watch();

    void whenReadable(Callback callback);
    void whenWritable(Callback callback);

private:
    struct State;
    std::shared_ptr<State> state_;
};

}  // namespace backplane::base
