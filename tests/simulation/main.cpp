// Runs the real engine and the real SDK in one process, on a simulated clock, bus and disk. A seed
// decides everything, so one that fails can be run again alone, with --log.

#include <fmt/core.h>
#include <unistd.h>

#include <filesystem>

#include "base/flags.hpp"
#include "base/log.hpp"
#include "tests/simulation/runs.hpp"

namespace backplane::simulation {
namespace {

int simulate(std::size_t firstSeed, std::size_t seeds, bool isPair) {
    const auto folder =
        fmt::format("{}/backplane-simulation-{}",
                    std::filesystem::is_directory("/dev/shm") ? "/dev/shm" : "/tmp", ::getpid());
    Totals totals;
    for (auto seed = firstSeed; seed < firstSeed + seeds; ++seed) {
        const std::shared_ptr<void> tidy(nullptr,
                                         [&](void*) { std::filesystem::remove_all(folder); });
        const auto violation =
            (isPair ? runPair : runLoneServer)(std::uint32_t(seed), folder, totals);
        if (violation.empty()) continue;
        fmt::print("seed {} fails {}\n", seed, violation);
        return 1;
    }
    for (const auto& [kind, count] : totals.operations) fmt::print("{:>9} done: {}\n", count, kind);
    std::size_t total = 0;
    for (const auto& [kind, count] : totals.faults) {
        fmt::print("{:>9} {}\n", count, kind);
        total += count;
    }
    const auto more = isPair ? fmt::format("{} takeovers, {} writes unanswered", totals.failovers,
                                           totals.unanswered)
                             : fmt::format("{} beside others", totals.overtaken);
    fmt::print("{} faults and {} commits ({}) in {} seeds, with no violation; trace {:016x}\n",
               total, totals.commits, more, seeds, totals.trace);
    return 0;
}

}  // namespace

}  // namespace backplane::simulation

int main(int argc, char** argv) {
    std::size_t seed = 1;
    std::size_t seeds = 1;
    bool logs = false;
    bool isPair = false;
    backplane::base::Flags flags("simulation", "Holds the server and the SDK to their guarantees.");
    flags.number("--seed", seed, 0, UINT32_MAX, "The first seed");
    flags.number("--seeds", seeds, 1, UINT32_MAX, "How many to run");
    flags.toggle("--pair", isPair, "Runs a redundant pair instead of one server");
    flags.toggle("--log", logs, "Shows what the server and the cards log");
    if (const auto status = flags.parse(argc, argv)) return *status;
    backplane::log::configure("simulation", logs ? "info" : "off");
    return backplane::simulation::simulate(seed, seeds, isPair);
}
