#pragma once

#include <set>

#include "subagent/sdk/yuma_entry.hpp"

namespace backplane::yuma {

/// Starts libyumancx on the server's modules, and runs `init`, which loads those that its libraries
/// are for. Returns the top-level nodes that these define or augment, as module:name.
std::set<std::string> loadModules(const model::ModuleSet& files, const sil::YumaSettings& settings,
                                  const std::function<void()>& init);

}  // namespace backplane::yuma
