#include "server/service/target.hpp"

#include <array>

namespace backplane::server {

const char* nameOf(Target target) {
    return std::array{"running", "candidate", "startup", "factory-default"}.at(std::size_t(target));
}

std::vector<Target> datastoresOf(const Options& options) {
    std::vector targets{Target::Running, Target::Candidate};
    if (options.withStartup) targets.push_back(Target::Startup);
    return targets;
}

}  // namespace backplane::server
