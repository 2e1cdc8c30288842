#pragma once

#include <functional>
#include <memory>

namespace backplane::base {

/// A stack of its own on the caller's thread, on which code can stop half way and go on later.
class Fiber {
public:
    Fiber();
    Fiber(const Fiber&) = delete;
    Fiber& operator=(const Fiber&) = delete;
    /// No body may be under way.
    ~Fiber();

    /// These two run until the body suspends or ends. It must not throw.
    void start(std::function<void()> body);
    void resume();
    /// From inside the body: returns from start() or resume().
    void suspend();
    [[nodiscard]] bool isUnderWay() const;

private:
    struct State;
    std::unique_ptr<State> state_;
};

}  // namespace backplane::base
