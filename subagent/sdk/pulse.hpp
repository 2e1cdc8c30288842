#pragma once

#include "base/loop.hpp"

namespace backplane::sil {

/// Shows that the sub-agent's thread is not stuck in a callback. It beats from the idle loop, and
/// between the callbacks of work that keeps the loop busy for long.
class Pulse {
public:
    explicit Pulse(base::Loop& loop) : timer_(loop) {}

    void start(base::Duration interval, base::Callback report) {
        interval_ = interval;
        report_ = std::move(report);
        timer_.start({}, [this] { beat(); });
    }

    void beatIfDue() {
        if (report_ && base::Clock::now() >= due_) beat();
    }

private:
    void beat() {
        due_ = base::Clock::now() + interval_;
        timer_.start(interval_, [this] { beat(); });
        report_();
    }

    base::Timer timer_;
    base::Duration interval_{};
    base::Clock::time_point due_{};
    base::Callback report_;
};

}  // namespace backplane::sil
