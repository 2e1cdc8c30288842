#pragma once

#include "server/cards/registrar.hpp"
#include "server/service/builtins.hpp"

namespace backplane::server {

/// Serves the rpcs load, unload, load-bundle and unload-bundle. Each change is one transaction: the
/// next tree is built and checked first, then the cards delete what goes, and one write stores the
/// modules with the data.
class ModuleLoader {
public:
    ModuleLoader(Runtime& runtime, const Options& options, Store& store, Datastore& datastore,
                 Catalog& catalog, Locks& locks, AccessControl& access, Bus& bus, Writer& writer,
                 Registrar& registrar, Builtins& builtins);

private:
    using CatalogChange = std::function<void(Catalog&)>;

    struct Next;

    Task<> requireQuiet(bool forUnload);
    Task<> awaitSubsystems();
    void tellSubsystems(const model::Schema& old, const Catalog& oldCatalog);
    Task<model::SchemaPtr> compile(const Catalog& catalog);
    void requireNotImported(const Catalog& catalog, const model::Schema& schema) const;
    void prepare(Next& next, const model::Tree& proposed) const;
    void switchTo(Next& next, const Client& client);
    Task<> commit(const Client& client, std::string comment, Next& next);
    /// Returns the schema that results.
    Task<model::SchemaPtr> change(Client client, std::string comment, CatalogChange edit);
    Task<std::string> load(const Client& client, const model::Node& input);
    Task<std::string> unload(const Client& client, std::string name, bool isBundle);
    Task<> addToBundle(Client client, std::string bundle, std::vector<std::string> modules);
    Task<> addReported(std::string bundle, std::vector<std::string> modules);
    Task<std::string> loadBundle(const Client& client, const model::Node& input);
    Task<> removeIfEmpty(std::string bundle);
    void noteBundles(const ycontrol::BundleLoadEvent& event);

    Runtime& runtime_;
    const Options& options_;
    Store& store_;
    Datastore& datastore_;
    Catalog& catalog_;
    Locks& locks_;
    AccessControl& access_;
    Bus& bus_;
    Writer& writer_;

    Registrar& registrar_;
    Builtins& builtins_;
    Mutex changing_{runtime_.loop};
    unsigned bundlesLoading_ = 0;
    /// Why each bundle being loaded has no modules yet.
    std::map<std::string, std::string> bundleErrors_;
};

}  // namespace backplane::server
