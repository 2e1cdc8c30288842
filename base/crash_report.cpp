#include "base/crash_report.hpp"

#include <unistd.h>

#include <tuple>

namespace backplane::base {
namespace {

constexpr std::size_t stackBytes = std::size_t(256) << 10U;

int reportTo = -1;
std::string_view report;

}  // namespace

CrashReport::CrashReport(int descriptor, const std::string& prefix)
    : message_(
          prefix +
          "the schema compiler crashed; a module nests too deep, or meets a fault of libyang\n"),
      stack_(stackBytes) {
    reportTo = descriptor;
    report = message_;
    const stack_t stack{stack_.data(), 0, stack_.size()};
    sigaltstack(&stack, &earlierStack_);
    struct sigaction action {};
    action.sa_flags = SA_ONSTACK;
    action.sa_handler = [](int) {
        std::ignore = ::write(reportTo, report.data(), report.size());
        ::_exit(1);
    };
    for (const int number : {SIGSEGV, SIGBUS, SIGABRT, SIGFPE, SIGILL}) {
        struct sigaction earlier {};
        sigaction(number, &action, &earlier);
        earlier_.emplace_back(number, earlier);
    }
}

CrashReport::~CrashReport() {
    for (const auto& [number, action] : earlier_) sigaction(number, &action, nullptr);
    sigaltstack(&earlierStack_, nullptr);
}

}  // namespace backplane::base
