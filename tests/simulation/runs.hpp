#pragma once

#include <cstdint>
#include <map>
#include <string>

namespace backplane::simulation {

/// What the runs so far add up to.
struct Totals {
    std::map<std::string, std::size_t> faults;
    std::map<std::string, std::size_t> operations;
    std::size_t commits = 0;
    std::size_t overtaken = 0;  ///< Commits that were under way while another was stored.
    std::size_t failovers = 0;
    std::size_t unanswered = 0;
    std::uint64_t trace = 0;
};

/// Each runs one seed in an empty folder, and returns the violation, if any.
std::string runLoneServer(std::uint32_t seed, const std::string& folder, Totals& totals);
std::string runPair(std::uint32_t seed, const std::string& folder, Totals& totals);

}  // namespace backplane::simulation
