#pragma once

#include <functional>
#include <memory>
#include <string>

#include "server/flags/options.hpp"

namespace backplane::server {

constexpr const char* localSubsystemId = "local";

/// Hosts `--library` code as an ordinary sub-agent on a thread of this process, for as long as the
/// result lives. `failed` is called on that thread if the sub-agent gives up.
[[nodiscard]] std::shared_ptr<void> hostLibraries(const Options& options,
                                                  const std::string& endpoint,
                                                  std::function<void(std::string)> failed);

}  // namespace backplane::server
