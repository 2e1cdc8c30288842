#pragma once

#include "model/loading/module_finder.hpp"
#include "model/schema/schema.hpp"

namespace backplane::model {

/// Turns what a user names into a schema: it finds the modules, and all that they need.
/// Each call throws an Error that names the cause.
class ModuleChooser {
public:
    using Specs = std::vector<std::string>;

    explicit ModuleChooser(const std::vector<std::string>& modpath) : finder_(modpath) {}

    /// Chooses a module by name. Other revisions of it that add() meets later are passed over.
    void pin(const std::string& name);
    /// Each spec is NAME, NAME@REVISION, a file, or a folder, which stands for the newest revision
    /// of each module in and below it that is not named otherwise. Returns the modules' names.
    Specs add(const Specs& specs, bool hidden = false);
    /// NAME or NAME@REVISION alone. Returns the name.
    std::string addModule(const std::string& spec, bool hidden = false);
    /// MODULE:FEATURE. The module's features that no such spec names are off.
    void enableOnly(const std::string& spec);
    /// MODULE:FEATURE.
    void disable(const std::string& spec);
    [[nodiscard]] bool has(std::string_view name) const { return chosen_.choice(name) != nullptr; }

    [[nodiscard]] SchemaPtr compile() const;
    /// The file of a module that was chosen.
    [[nodiscard]] const std::string& originOf(const std::string& name) const;

private:
    using Files = std::vector<const ModuleFinder::Found*>;

    std::string choose(const ModuleFinder::Found& file, bool hidden);
    /// A module's file, then those of its submodules.
    [[nodiscard]] Files partsOf(const ModuleFinder::Found& module) const;
    [[nodiscard]] Files filesNeeded(const ModuleSet& set) const;
    void addIdentityModules(ModuleSet& set, const Files& files, bool withNodes) const;
    void applyFeatures(ModuleSet& set) const;
    [[nodiscard]] SchemaPtr compile(ModuleSet set, const Files& files) const;

    ModuleFinder finder_;
    ModuleSet chosen_;
    std::set<std::string> pinned_;
    std::map<std::string, std::set<std::string>> enabled_;
    std::map<std::string, Specs> disabled_;
};

/// True for a spec that names a file or a folder.
[[nodiscard]] bool isPlace(const std::string& spec);

}  // namespace backplane::model
