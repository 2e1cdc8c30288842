#pragma once

#include "server/cards/registrar.hpp"
#include "server/service/builtins.hpp"

namespace backplane::server {

/// Serves the rpcs load, unload, load-bundle and unload-bundle.
class ModuleLoader {
public:
    ModuleLoader(Runtime& runtime, const Options& options, Store& store, Datastore& datastore,
                 Catalog& catalog, Locks& locks, AccessControl& access, Bus& bus, Writer& writer,
                 Journal& journal, Registrar& registrar, Builtins& builtins);

private:
    using CatalogChange = std::function<void(Catalog&)>;

    Task<> requireQuiet(bool forUnload);
    Task<> awaitSubsystems();
    void tellSubsystems(const model::Schema& old, const Catalog& oldCatalog);
    Task<model::SchemaPtr> compile(const Catalog& catalog);
    void switchTo(Catalog catalog, const model::SchemaPtr& schema);
    Task<> change(Client client, CatalogChange edit);
    Task<std::string> load(const Client& client, const model::Node& input);
    Task<std::string> unload(const Client& client, std::string name, bool isBundle);
    Task<> addToBundle(Client client, std::string bundle, std::vector<std::string> modules);
    Task<> addReported(std::string bundle, std::vector<std::string> modules);
    Task<std::string> loadBundle(const Client& client, const model::Node& input);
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
    Journal& journal_;
    Registrar& registrar_;
    Builtins& builtins_;
    unsigned bundlesLoading_ = 0;
    /// Why each bundle being loaded has no modules yet.
    std::map<std::string, std::string> bundleErrors_;
};

}  // namespace backplane::server
