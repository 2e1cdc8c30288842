#pragma once

// How the SDK reaches Python without linking it.

#include "backplane/module.hpp"

namespace backplane::sil {

/// Imports SIL code and sets `init`. Throws an Error that names the file and the line.
using LoadPython = void (*)(const std::string& spec, const std::vector<std::string>& runpath,
                            std::function<void(Module&)>& init);
/// Starts the interpreter, once, with the SDK's packages in `packages`.
using StartPython = LoadPython (*)(const char* packages);

constexpr const char* loaderCapsule = "backplane._native.loader";

}  // namespace backplane::sil
