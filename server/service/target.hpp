#pragma once

#include <cstdint>
#include <vector>

#include "server/flags/options.hpp"

namespace backplane::server {

enum class Target : std::uint8_t { Running, Candidate, Startup, Factory };

constexpr const char* factoryDatastore = "ietf-factory-default:factory-default";

[[nodiscard]] const char* nameOf(Target target);

/// Those of RFC 6241 that this server has.
[[nodiscard]] std::vector<Target> datastoresOf(const Options& options);

}  // namespace backplane::server
