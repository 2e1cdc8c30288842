#include "server/runtime/trial.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>

#include <array>
#include <fstream>

#include "base/crash_report.hpp"
#include "base/descriptor.hpp"
#include "base/text.hpp"

namespace backplane::server {
namespace {

constexpr unsigned maxSeconds = 120;
constexpr rlim_t maxGrowth = rlim_t(4) << 30U;

void lowerLimit(int resource, const std::function<rlim_t(rlim_t)>& wanted) {
    rlimit limit{};
    ::getrlimit(resource, &limit);
    limit.rlim_cur = std::min(limit.rlim_cur, wanted(limit.rlim_cur));
    ::setrlimit(resource, &limit);
}

[[noreturn]] void runChild(int verdict, const std::string& prefix,
                           const std::function<void()>& work) {
    ::prctl(PR_SET_PDEATHSIG, SIGKILL);
    // Sockets and locks must end when the server closes them.
    ::dup2(verdict, STDOUT_FILENO);
    ::closefrom(STDERR_FILENO + 1);
    std::signal(SIGALRM, SIG_DFL);
    ::alarm(maxSeconds);
    rlim_t pages = 0;
    std::ifstream("/proc/self/statm") >> pages;
    lowerLimit(RLIMIT_AS, [&](rlim_t) { return pages * rlim_t(::getpagesize()) + maxGrowth; });
    // What only just fits here might not fit on the server's stack, or on a card's.
    lowerLimit(RLIMIT_STACK, [](rlim_t now) { return std::min(now, rlim_t(8) << 20U) / 2; });
    const base::CrashReport report(STDOUT_FILENO, prefix);
    try {
        work();
        ::_exit(0);
    } catch (const std::bad_alloc&) {
        base::writeAll(STDOUT_FILENO,
                       fmt::format("{}it takes more than {} GiB", prefix, maxGrowth >> 30U));
    } catch (const std::exception& error) {
        base::writeAll(STDOUT_FILENO, error.what());
    }
    ::_exit(1);
}

/// Ends and collects the child, also if nobody waits for it any more.
struct Child {
    explicit Child(pid_t started) : id(started) {}
    Child(const Child&) = delete;
    Child& operator=(const Child&) = delete;
    ~Child() {
        if (id > 0 && ::kill(id, SIGKILL) == 0) wait();
    }

    int wait() {
        int status = -1;
        while (::waitpid(id, &status, 0) < 0 && errno == EINTR) {
        }
        id = 0;
        return status;
    }

    pid_t id;
};

}  // namespace

Task<> tryInChild(base::Loop& loop, std::string prefix, std::function<void()> work) {
    std::array<int, 2> ends{};
    if (::pipe2(ends.data(), O_CLOEXEC) != 0) throw base::systemError(prefix + "no pipe");
    const base::Descriptor reader(ends[0]);
    Child child(::fork());
    if (child.id == 0) runChild(ends[1], prefix, work);
    ::close(ends[1]);
    if (child.id < 0) throw base::systemError(prefix + "no process to try it in");
    ::fcntl(reader.get(), F_SETFL, O_NONBLOCK);
    base::Watch watch(loop, reader.get());
    std::string said;
    std::array<char, 4096> block{};
    while (const auto count = ::read(reader.get(), block.data(), block.size())) {
        if (count > 0) {
            said.append(block.data(), std::size_t(count));
            continue;
        }
        const Future<> readable(loop);
        watch.whenReadable([readable] { readable.set(); });
        std::ignore = co_await readable;
    }
    const int status = child.wait();
    if (status == 0) co_return;
    if (said.empty()) {
        said = prefix + (WTERMSIG(status) == SIGALRM
                             ? fmt::format("it takes more than {} s", maxSeconds)
                             : fmt::format("the attempt ended by signal {}", WTERMSIG(status)));
    }
    throw base::Error(ErrorTag::OperationFailed, std::string(base::trim(said)));
}

}  // namespace backplane::server
