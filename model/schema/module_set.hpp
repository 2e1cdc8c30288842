#pragma once

#include <string>
#include <vector>

namespace backplane::model {

/// The text of one module or submodule.
struct ModuleFile {
    std::string name;
    std::string revision;
    std::string text;
    bool operator==(const ModuleFile&) const = default;
};

/// A module to implement.
struct ModuleChoice {
    std::string name;
    std::string revision;
    std::vector<std::string> disabledFeatures{};
    bool hidden = false;  ///< An annotation module: applied, but not shown to clients.
    bool operator==(const ModuleChoice&) const = default;
};

/// Everything needed to compile a schema, with no reference to a file system. This is what a
/// sub-agent downloads and what the store keeps beside its data.
struct ModuleSet {
    /// Null if the module is not among those implemented.
    [[nodiscard]] const ModuleChoice* choice(std::string_view name) const;
    /// The given revision, or else the newest; null if there is none.
    [[nodiscard]] const ModuleFile* file(std::string_view name, std::string_view revision) const;
    /// The same modules, rewritten so that libyang 2.1 can take them. Lines keep their numbers.
    [[nodiscard]] ModuleSet forLibyang() const;
    /// Changes whenever the modules do.
    [[nodiscard]] std::string fingerprint() const;
    bool operator==(const ModuleSet&) const = default;

    std::vector<ModuleChoice> implemented;
    std::vector<ModuleFile> files;
};

/// The modules of proto-yang/, compiled into the program, without their revisions.
[[nodiscard]] std::vector<ModuleFile> builtInModules();

}  // namespace backplane::model
