#include "server/service/target.hpp"

namespace backplane::server {

const char* nameOf(Target target) {
    return target == Target::Running     ? "running"
           : target == Target::Candidate ? "candidate"
                                         : "startup";
}

std::vector<Target> datastoresOf(const Options& options) {
    std::vector targets{Target::Running, Target::Candidate};
    if (options.withStartup) targets.push_back(Target::Startup);
    return targets;
}

}  // namespace backplane::server
