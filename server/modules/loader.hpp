#pragma once

#include "server/engine/engine.hpp"

namespace backplane::server {

/// Adds the rpcs load, unload, load-bundle and unload-bundle.
void provideModuleLoading(Core& core);
/// Loads the modules that a sub-agent says belong to a bundle that it hosts.
void noteBundles(Core& core, const ycontrol::BundleLoadEvent& event);

}  // namespace backplane::server
