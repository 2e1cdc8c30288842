#pragma once

#include <filesystem>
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
    std::vector<ModuleChoice> implemented;
    std::vector<ModuleFile> files;
    bool operator==(const ModuleSet&) const = default;
};

/// Finds modules: in the user's folders, then among Backplane's own, then in the system's.
class ModuleFinder {
public:
    explicit ModuleFinder(const std::vector<std::string>& folders);

    /// Resolves NAME, NAME@REVISION or a file. A file's folder is searched for its imports.
    [[nodiscard]] ModuleChoice choose(const std::string& spec);
    /// The given revision, or else the newest in the first place that has the module.
    [[nodiscard]] ModuleFile find(const std::string& name, const std::string& revision) const;

private:
    struct Candidate {
        std::string name;
        std::filesystem::path file;
        int rank;
    };

    void scan(const std::filesystem::path& folder, int rank, bool recursive);

    std::vector<Candidate> candidates_;
    std::vector<std::string> folders_;
};

/// The modules of proto-yang/, compiled into the program, without their revisions.
[[nodiscard]] std::vector<ModuleFile> builtInModules();

}  // namespace backplane::model
