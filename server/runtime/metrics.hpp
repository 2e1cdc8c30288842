#pragma once

#include <array>
#include <cstdint>
#include <map>

#include "base/loop.hpp"

namespace backplane::server {

struct Histogram {
    /// Upper bounds, in seconds.
    static constexpr std::array bounds{0.00025, 0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10.0, 30.0};

    void add(base::Duration duration) {
        const auto seconds = std::chrono::duration<double>(duration).count();
        for (std::size_t i = 0; i < bounds.size(); ++i)
            buckets.at(i) += seconds <= bounds.at(i) ? 1 : 0;
        sum += seconds;
        ++count;
    }

    std::array<std::uint64_t, bounds.size()> buckets{};  ///< Each includes those before it.
    double sum = 0;
    std::uint64_t count = 0;
};

/// The server's own counts since it started.
struct Metrics {
    Histogram commits;
    std::uint64_t failedCommits = 0;
    std::size_t openSessions = 0;
    std::uint64_t sessions = 0;
    std::size_t httpConnections = 0;
    std::map<unsigned, std::uint64_t> httpRequests;  ///< By status.
};

}  // namespace backplane::server
