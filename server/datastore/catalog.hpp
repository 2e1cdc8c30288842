#pragma once

#include <map>

#include "model/loading/module_chooser.hpp"
#include "model/validation/validator.hpp"
#include "server/flags/options.hpp"
#include "server/storage/store.hpp"

namespace backplane::server {

/// A module or bundle that was loaded at run time.
struct Loaded {
    bool isBundle = false;
    std::vector<std::string> modules{};  ///< NAME or NAME@REVISION. A module's own comes first.

    bool operator==(const Loaded&) const = default;
};

/// Says which modules the server implements: its own, those of the flags, and those loaded since.
struct Catalog {
    static constexpr const char* loadedItem = "loaded";

    /// What choose() throws if an entry of `loaded` has lost its file.
    struct Missing : base::Error {
        Missing(const Error& cause, std::string name) : Error(cause), entry(std::move(name)) {}
        std::string entry;
    };

    static Catalog fromItem(std::string_view text);
    [[nodiscard]] model::ModuleChooser choose(const Options& options) const;
    /// The items that record this catalog and its schema.
    [[nodiscard]] Store::Items items(const model::Schema& schema) const;

    std::map<std::string, Loaded> loaded;
};

[[nodiscard]] std::string modulesToText(const model::ModuleSet& modules);
[[nodiscard]] model::ModuleSet modulesFromText(std::string_view text);
[[nodiscard]] bool isServerModule(std::string_view name);
/// For data that moves to more modules. A new one may lack its mandatory nodes until the next
/// commit; other data must stay valid.
void requireValidData(const model::Validator& validator, const model::Tree& tree);

}  // namespace backplane::server
