#pragma once

#include <map>

#include "model/loading/module_chooser.hpp"
#include "model/schema/schema.hpp"
#include "server/flags/options.hpp"
#include "server/storage/store.hpp"

namespace backplane::server {

/// A module or bundle that was loaded at run time.
struct Loaded {
    bool isBundle = false;
    std::vector<std::string> modules{};  ///< NAME or NAME@REVISION. A module's own comes first.
};

/// Says which modules the server implements: its own, those of the flags, and those loaded since.
struct Catalog {
    static constexpr const char* loadedItem = "loaded";
    static constexpr const char* schemaItem = "schema";

    /// What choose() throws if an entry of `loaded` has lost its file.
    struct Missing : base::Error {
        Missing(const Error& cause, std::string name) : Error(cause), entry(std::move(name)) {}
        std::string entry;
    };

    /// With what the store says was loaded at run time.
    static Catalog open(Store& store);
    [[nodiscard]] model::ModuleChooser choose(const Options& options) const;
    /// The items that record this catalog and its schema.
    [[nodiscard]] Store::Items items(const model::Schema& schema) const;

    std::map<std::string, Loaded> loaded;
};

[[nodiscard]] std::string modulesToText(const model::ModuleSet& modules);
[[nodiscard]] model::ModuleSet modulesFromText(std::string_view text);
[[nodiscard]] bool isServerModule(std::string_view name);

}  // namespace backplane::server
