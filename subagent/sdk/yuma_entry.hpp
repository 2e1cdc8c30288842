#pragma once

// How the SDK reaches Yuma's libraries without linking them.

#include "backplane/module.hpp"
#include "model/schema/module_set.hpp"

namespace backplane::sil {

struct YumaSettings {
    /// Those that the server's user chose, as name or name@revision.
    std::vector<std::string> modules;
    std::vector<std::string> deviations;
    bool logsDetails = false;
};

using YumaInit = std::function<void(Module&, const model::ModuleSet&, const YumaSettings&)>;
/// Opens the libraries and sets `init`. Throws an Error that names the one that does not load.
using OpenYuma = void (*)(const std::vector<std::string>& specs,
                          const std::vector<std::string>& runpath, YumaInit& init);

}  // namespace backplane::sil
