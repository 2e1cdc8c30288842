#include "server/pair/role_command.hpp"

#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>

#include <csignal>

#include "base/descriptor.hpp"
#include "base/error.hpp"
#include "base/log.hpp"

namespace backplane::server {
namespace {

using namespace std::chrono_literals;

constexpr auto longestCommand = 10s;

/// In a process group of its own, with none of the server's descriptors or signal settings.
pid_t spawnCommand(std::string file, std::string argument, std::vector<std::string> variables) {
    std::vector<char*> environment;
    environment.reserve(variables.size());
    for (auto& variable : variables) environment.push_back(variable.data());
    for (char** inherited = environ; *inherited != nullptr; ++inherited) {
        if (!std::string_view(*inherited).starts_with("NOTIFY_SOCKET="))
            environment.push_back(*inherited);
    }
    environment.push_back(nullptr);
    posix_spawn_file_actions_t actions{};
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
    posix_spawn_file_actions_addclosefrom_np(&actions, STDERR_FILENO + 1);
    posix_spawnattr_t attributes{};
    posix_spawnattr_init(&attributes);
    sigset_t all{};
    sigfillset(&all);
    posix_spawnattr_setsigdefault(&attributes, &all);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGDEF | POSIX_SPAWN_SETPGROUP);
    const std::array<char*, 3> arguments{file.data(), argument.data(), nullptr};
    pid_t child = 0;
    errno = posix_spawn(&child, file.c_str(), &actions, &attributes, arguments.data(),
                        environment.data());
    const auto failure = base::systemError("it cannot be started");
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&actions);
    if (child == 0) throw base::Error(failure);
    return child;
}

}  // namespace

RoleCommand::RoleCommand(const Options::Pair& options) : options_(options) {
    if (options.roleCommand.empty()) return;
    if (::access(options.roleCommand.c_str(), X_OK) != 0)
        throw base::systemError("cannot run --on-role-change " + options.roleCommand);
    thread_ = std::jthread([this](const std::stop_token& stop) { work(stop); });
}

void RoleCommand::run(std::string role, std::uint32_t epoch) {
    if (options_.roleCommand.empty()) return;
    const std::lock_guard lock(mutex_);
    // Roles alternate, so two that still wait undo each other.
    if (due_.size() == 2) due_.clear();
    due_.emplace_back(std::move(role), epoch);
    changed_.notify_one();
}

void RoleCommand::work(const std::stop_token& stop) {
    std::unique_lock lock(mutex_);
    while (changed_.wait(lock, stop, [this] { return !due_.empty(); })) {
        const auto [role, epoch] = due_.front();
        due_.pop_front();
        lock.unlock();
        try {
            execute(role, epoch);
        } catch (const base::Error& error) {
            log::error("{} {} failed: {}", options_.roleCommand, role, error.message);
        }
        lock.lock();
    }
}

void RoleCommand::execute(std::string role, std::uint32_t epoch) const {
    const auto child = spawnCommand(
        options_.roleCommand, std::move(role),
        {"BACKPLANE_NODE_ID=" + options_.nodeId, "BACKPLANE_EPOCH=" + std::to_string(epoch)});
    const auto deadline = std::chrono::steady_clock::now() + longestCommand;
    int status = 0;
    while (::waitpid(child, &status, WNOHANG) == 0) {
        std::this_thread::sleep_for(5ms);
        if (std::chrono::steady_clock::now() < deadline) continue;
        ::kill(-child, SIGKILL);
        ::waitpid(child, &status, 0);
        throw base::Error(ErrorTag::OperationFailed,
                          fmt::format("it was killed after {} s", longestCommand.count()));
    }
    if (status == 0) return;
    throw base::Error(ErrorTag::OperationFailed,
                      WIFEXITED(status) ? fmt::format("its exit status is {}", WEXITSTATUS(status))
                                        : fmt::format("it got signal {}", WTERMSIG(status)));
}

}  // namespace backplane::server
