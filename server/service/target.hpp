#pragma once

#include <cstdint>
#include <vector>

#include "server/flags/options.hpp"

namespace backplane::server {

enum class Target : std::uint8_t { Running, Candidate, Startup };

[[nodiscard]] const char* nameOf(Target target);

/// Those that this server has.
[[nodiscard]] std::vector<Target> datastoresOf(const Options& options);

}  // namespace backplane::server
