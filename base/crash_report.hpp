#pragma once

#include <csignal>
#include <string>
#include <vector>

namespace backplane::base {

/// libyang crashes on some modules. While this lives, a crash ends the process with status 1, and
/// with a message on `descriptor` that starts with `prefix`. Make one at a time.
class CrashReport {
public:
    CrashReport(int descriptor, const std::string& prefix);
    CrashReport(const CrashReport&) = delete;
    CrashReport& operator=(const CrashReport&) = delete;
    ~CrashReport();

private:
    std::string message_;
    std::vector<char> stack_;  ///< The handler's own, since the fault may be a full stack.
    stack_t earlierStack_{};
    std::vector<std::pair<int, struct sigaction>> earlier_;
};

}  // namespace backplane::base
