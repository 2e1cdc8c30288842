#pragma once

#include <condition_variable>
#include <deque>
#include <mutex>
#include <thread>

#include "server/flags/options.hpp"

namespace backplane::server {

/// Runs --on-role-change for each change, one run after the other, on a thread of its own.
/// Its end waits for those that are due.
class RoleCommand {
public:
    /// Throws an Error if the file cannot be run.
    explicit RoleCommand(const Options::Pair& options);

    void run(std::string role, std::uint32_t epoch);

private:
    void work(const std::stop_token& stop);
    void execute(std::string role, std::uint32_t epoch) const;

    const Options::Pair& options_;
    std::mutex mutex_;
    std::condition_variable_any changed_;
    std::deque<std::pair<std::string, std::uint32_t>> due_;
    std::jthread thread_;
};

}  // namespace backplane::server
