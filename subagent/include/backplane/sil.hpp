#pragma once

// All that a SIL library needs.

#include <nlohmann/json.hpp>

#include "backplane/module.hpp"

/// Defines a library's init function: BACKPLANE_SIL(sil::Module& module) { ... }
#define BACKPLANE_SIL(parameter) extern "C" BACKPLANE_API void backplaneSilInit(parameter)

/// Makes the library a bundle of these modules: BACKPLANE_BUNDLE("module-a module-b")
#define BACKPLANE_BUNDLE(modules) \
    extern "C" BACKPLANE_API const char* backplaneSilBundle() { return modules; }
