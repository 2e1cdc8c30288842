#pragma once

#include <map>

#include "subagent/sdk/host.hpp"
#include "subagent/sdk/yuma_entry.hpp"

namespace backplane::sil {

/// SIL code that is ready to start.
struct Library {
    /// Loads a file, or finds NAME as libNAME.so: in `runpath`, then beside the SDK in sil/.
    static Library open(const std::string& spec, const std::vector<std::string>& runpath);
    /// Imports a Python file or package, by its path, or by its name in `runpath`.
    static Library openPython(const std::string& spec, const std::vector<std::string>& runpath);

    std::string name;
    std::function<void(Module&)> init;
    std::vector<std::string> bundleModules{};
    std::shared_ptr<void> code{};
    bool isAutomatic = false;  ///< Loaded because the server has the module or bundle of this name.
    bool isStarted = false;
};

[[nodiscard]] YumaInit openYuma(const std::vector<std::string>& specs,
                                const std::vector<std::string>& runpath);

/// Decides which libraries run, as the server's modules come and go.
class Libraries {
public:
    explicit Libraries(std::vector<std::string> runpath) : runpath_(std::move(runpath)) {}

    void add(Library library);
    /// Starts and stops libraries. Throws an Error if one that was asked for by name fails.
    void update(Host& host, const ycontrol::Strings& loadedAtRunTime);
    /// The bundles here, and their modules.
    [[nodiscard]] std::vector<ycontrol::BundleLoadEvent> bundles() const;

private:
    void find(const std::string& name);

    std::vector<std::string> runpath_;
    std::vector<Library> libraries_;
};

}  // namespace backplane::sil
