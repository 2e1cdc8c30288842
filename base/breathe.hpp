#pragma once

#include "base/error.hpp"

namespace backplane::base {

inline constexpr unsigned breathsBetweenChecks = 256;
inline thread_local constinit unsigned breathsLeft = breathsBetweenChecks;
using BreathHook = void (*)();
/// Set while work runs in slices. It may suspend the thread's current fiber.
inline thread_local constinit BreathHook onBreath = nullptr;

/// Long loops call this, and every walk along a list of nodes or elements does. Where the work runs
/// in slices, others may run before it returns; anywhere else it does nothing.
inline void breathe() {
    if (--breathsLeft != 0) return;
    breathsLeft = breathsBetweenChecks;
    if (onBreath != nullptr) onBreath();
}

/// Set while work that nobody waits for is run to its end.
inline thread_local constinit bool isAbandoned = false;

/// As breathe(), for work that may cost far more than its data. Throws an Error if it is abandoned.
inline void breatheOrGiveUp() {
    breathe();
    if (isAbandoned) throw Error(ErrorTag::OperationFailed, "the server is stopping");
}

/// Nobody else runs while this lives.
class HeldBreath {
public:
    HeldBreath() { onBreath = nullptr; }
    HeldBreath(const HeldBreath&) = delete;
    HeldBreath& operator=(const HeldBreath&) = delete;
    ~HeldBreath() { onBreath = outer_; }

private:
    BreathHook outer_ = onBreath;
};

}  // namespace backplane::base
