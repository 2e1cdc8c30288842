#include "server/modules/loader.hpp"

#include <algorithm>

#include "base/log.hpp"
#include "model/validation/validator.hpp"
#include "server/datastore/boot.hpp"
#include "server/runtime/trial.hpp"
#include "server/service/session_service.hpp"

namespace backplane::server {
namespace {

using base::Error;
using model::Node;
using Names = std::vector<std::string>;

std::string nameIn(const std::string& spec) { return spec.substr(0, spec.find('@')); }

bool isImplemented(const model::Schema& schema, const std::string& spec) {
    const auto* module = schema.module(nameIn(spec));
    return module != nullptr && module->implemented;
}

Names valuesOf(const Node& input, std::string_view name) {
    Names values;
    for (const auto& leaf : Node::Instances{input.child(name)}) values.emplace_back(leaf.value());
    return values;
}

/// Deletes, in an ordinary transaction, the data that the schema to come does not have.
void deleteOrphans(model::ChangeSet& changes, const Node& node, const model::Schema& next) {
    std::vector<Node*> children;
    model::forEachChild(node, [&](Node& child) { children.push_back(&child); });
    for (auto* child : children) {
        isImplemented(next, child->schema().module->name) ? deleteOrphans(changes, *child, next)
                                                          : changes.detach(*child);
    }
}

}  // namespace

ModuleLoader::ModuleLoader(Runtime& runtime, const Options& options, Store& store,
                           Datastore& datastore, Catalog& catalog, Locks& locks,
                           AccessControl& access, Bus& bus, Writer& writer, Journal& journal,
                           Registrar& registrar, Builtins& builtins)
    : runtime_(runtime),
      options_(options),
      store_(store),
      datastore_(datastore),
      catalog_(catalog),
      locks_(locks),
      access_(access),
      bus_(bus),
      writer_(writer),
      journal_(journal),
      registrar_(registrar),
      builtins_(builtins) {
    registrar_.onBundles = [this](const ycontrol::BundleLoadEvent& event) { noteBundles(event); };
    for (const std::string module : {"/backplane-subsystems:", "/yuma123-system:"}) {
        builtins_.handlers[module + "load"] = [this](const Client& client, const Node& input) {
            return load(client, input);
        };
    }
    builtins_.handlers["/backplane-subsystems:load-bundle"] =
        [this](const Client& client, const Node& input) { return loadBundle(client, input); };
    builtins_.handlers["/backplane-subsystems:unload"] = [this](const Client& client,
                                                                const Node& input) {
        return unload(client, input.childValue("module"), false);
    };
    builtins_.handlers["/backplane-subsystems:unload-bundle"] = [this](const Client& client,
                                                                       const Node& input) {
        return unload(client, input.childValue("bundle"), true);
    };
}

Task<> ModuleLoader::requireQuiet(bool forUnload) {
    const bool isModified = co_await datastore_.isCandidateModified();
    if (isModified)
        throw Error(ErrorTag::InUse, "the candidate has changes; commit or discard them first");
    if (locks_.pendingCommit) throw Error(ErrorTag::InUse, "a confirmed commit is pending");
    if (forUnload ? locks_.any() : locks_.anyPartial())
        throw Error(ErrorTag::InUse, "a datastore is locked");
}

/// Waits until each sub-agent that was told has registered again and is replayed, or is in trouble.
Task<> ModuleLoader::awaitSubsystems() {
    const auto deadline = base::Clock::now() + base::seconds(options_.subsysTimeout);
    const auto isBusy = [](const SubsystemPtr& subsystem) {
        return subsystem->state() == SubsystemState::Replaying ||
               (subsystem->isExtended && subsystem->state() == SubsystemState::Registering);
    };
    while (std::ranges::any_of(bus_.all(), isBusy) && base::Clock::now() < deadline)
        co_await runtime_.tasks.sleep(std::chrono::milliseconds(5));
}

void ModuleLoader::tellSubsystems(const model::Schema& old, const Catalog& oldCatalog) {
    for (const auto& subsystem : bus_.all()) {
        if (!subsystem->isConnected()) continue;
        ycontrol::LoadEvent event{
            true, registrar_.configFor(
                      *subsystem, subsystem->stage >= Stage::Registered ? old.fingerprint() : "")};
        auto& config = event.config;
        std::erase_if(config.modules, [&](const auto& spec) { return isImplemented(old, spec); });
        std::erase_if(config.deviations,
                      [&](const auto& spec) { return isImplemented(old, spec); });
        std::erase_if(config.bundles,
                      [&](const auto& name) { return oldCatalog.loaded.contains(name); });
        for (const auto& [name, entry] : oldCatalog.loaded) {
            if (catalog_.loaded.contains(name)) continue;
            event.load = false;
            if (entry.isBundle) config.bundles.push_back(name);
            std::ranges::copy(entry.modules, std::back_inserter(config.modules));
        }
        if (subsystem->isExtended) bus_.change(subsystem, Cause::NewModules);
        Bus::tell(subsystem, std::move(event));
    }
}

/// No module may take the server down, so the modules are first put to work in a copy of it.
Task<model::SchemaPtr> ModuleLoader::compile(const Catalog& catalog) {
    const auto chooser = catalog.choose(options_);
    Names added;
    for (const auto& [name, entry] : catalog.loaded) {
        for (const auto& spec : entry.modules) {
            if (!isImplemented(datastore_.schema(), spec))
                added.push_back(chooser.originOf(nameIn(spec)));
        }
    }
    auto prefix =
        fmt::format("cannot load {}: ", added.empty() ? "the modules" : base::join(added, ", "));
    std::function<void()> work = [&] {
        model::Validator().checkAll(*emptyTree(chooser.compile()), [](const Error&) {});
    };
    co_await tryInChild(runtime_.loop, std::move(prefix), std::move(work));
    co_return chooser.compile();
}

/// Moves running to the schema of a changed catalog. Its data must fit.
void ModuleLoader::switchTo(Catalog catalog, const model::SchemaPtr& schema) {
    const auto old = datastore_.schemaPtr();
    schema->legacy = old->legacy;
    auto items = catalog.items(*schema);
    if (schema->sources() == old->sources()) {
        store_.put(items);
    } else {
        const auto text = configText(datastore_.running());
        auto tree = treeFromText(schema, text);
        requireValidData(model::Validator(storedSkippedLeafrefs(store_, *schema)), *tree);
        if (const auto startup = store_.get(Store::startupItem);
            startup && startup != deletedStartup)
            items[Store::startupItem] =
                configText(*treeFromText(schema, *startup, [](const Error&) {}));
        store_.fold(configText(*tree), std::move(items));
        datastore_.replace(std::move(tree));
        access_.forget();
        registrar_.rebindShares();
    }
    std::swap(catalog_, catalog);
    tellSubsystems(*old, catalog);
}

Task<> ModuleLoader::change(Client client, CatalogChange edit) {
    {
        const auto turn = co_await locks_.takeTurn();
        runtime_.requireActive(client);
        auto catalog = catalog_;
        edit(catalog);
        co_await requireQuiet(false);
        const auto schema = co_await compile(catalog);
        runtime_.requireActive(client);
        switchTo(std::move(catalog), schema);
        builtins_.onSchemaChange(client);
        const bool isSafe = co_await journal_.share();
        if (!isSafe) throw outcomeUnknown();
    }
    co_await awaitSubsystems();
}

Task<std::string> ModuleLoader::load(const Client& client, const Node& input) {
    const auto name = input.childValue("module");
    const auto revision = input.childValue("revision");
    const CatalogChange add = [&](Catalog& catalog) {
        auto& entry = catalog.loaded[name];
        entry.modules = valuesOf(input, "deviation");
        entry.modules.insert(entry.modules.begin(),
                             revision.empty() ? name : name + "@" + revision);
    };
    if (!isImplemented(datastore_.schema(), name)) co_await change(client, add);
    const auto& loaded = datastore_.schema().module(name)->revision;
    if (!revision.empty() && revision != loaded)
        throw Error(ErrorTag::InUse,
                    fmt::format("{} is loaded already, in revision {}", name, loaded));
    co_return loaded.empty() ? "" : "<mod-revision>" + loaded + "</mod-revision>";
}

Task<std::string> ModuleLoader::unload(const Client& client, std::string name, bool isBundle) {
    const CatalogChange remove = [&](Catalog& catalog) {
        const auto entry = catalog.loaded.find(name);
        if (entry == catalog.loaded.end() || entry->second.isBundle != isBundle) {
            throw Error(ErrorTag::InvalidValue, fmt::format("{} {} was not loaded at run time",
                                                            isBundle ? "bundle" : "module", name));
        }
        catalog.loaded.erase(entry);
    };
    const auto old = datastore_.schemaPtr();
    auto catalog = catalog_;
    remove(catalog);
    const auto leaving = catalog_.loaded.at(name).modules;
    const auto next = co_await compile(catalog);
    const auto staying = catalog.choose(options_);
    for (const auto& spec : leaving) {
        if (!staying.has(nameIn(spec)) && next->module(nameIn(spec)) != nullptr)
            throw Error(ErrorTag::InUse,
                        "another module imports " + nameIn(spec) + "; unload that first");
    }
    const Edit edit{[&](model::ChangeSet& changes, const model::EditOptions&) {
        deleteOrphans(changes, changes.tree().root, *next);
    }};
    Write request{client, Prune{edit, "unload " + name}};
    request.precondition = [&](const model::Node&) {
        if (datastore_.schemaPtr() != old)
            throw Error(ErrorTag::InUse, "the modules changed meanwhile; try again");
    };
    request.prepare = [this] { return requireQuiet(true); };
    co_await writer_.write(std::move(request));
    co_await change(client, remove);
    co_return "";
}

Task<> ModuleLoader::addToBundle(Client client, std::string bundle, Names modules) {
    const CatalogChange add = [&](Catalog& catalog) {
        auto& entry = catalog.loaded[bundle];
        if (!entry.isBundle && !entry.modules.empty())
            throw Error(ErrorTag::InUse, bundle + " is loaded already, as a module");
        entry.isBundle = true;
        std::ranges::copy_if(modules, std::back_inserter(entry.modules), [&](const auto& spec) {
            return !isImplemented(datastore_.schema(), spec);
        });
    };
    co_await change(client, add);
}

Task<> ModuleLoader::addReported(std::string bundle, Names modules) {
    ++bundlesLoading_;
    try {
        co_await addToBundle(Client::server(), bundle, modules);
    } catch (const Error& error) {
        log::error("cannot load the modules of bundle {}: {}", bundle, error.message);
        bundleErrors_[bundle] = error.message;
    }
    --bundlesLoading_;
}

Task<std::string> ModuleLoader::loadBundle(const Client& client, const Node& input) {
    const auto name = input.childValue("bundle");
    const bool isNew = !catalog_.loaded.contains(name);
    bundleErrors_[name] = "no sub-agent has it in its --runpath, and no module was listed";
    co_await addToBundle(client, name, valuesOf(input, "module"));
    while (bundlesLoading_ != 0) co_await runtime_.tasks.sleep(std::chrono::milliseconds(5));
    const auto entry = catalog_.loaded.find(name);
    // A sub-agent without our additions may still answer, in its own time.
    const bool mayCome = std::ranges::any_of(bus_.all(), [](const auto& subsystem) {
        return subsystem->isConnected() && !subsystem->isExtended;
    });
    const auto failure = bundleErrors_.extract(name);
    const bool isEmpty = entry != catalog_.loaded.end() && entry->second.modules.empty() &&
                         input.child("module") == nullptr;
    if (!failure || !isNew || !isEmpty || mayCome) co_return "";
    const CatalogChange remove = [&](Catalog& catalog) { catalog.loaded.erase(name); };
    co_await change(client, remove);
    throw Error(ErrorTag::OperationFailed,
                fmt::format("cannot load bundle {}: {}", name, failure.mapped()));
}

void ModuleLoader::noteBundles(const ycontrol::BundleLoadEvent& event) {
    if (event.bundles.empty() || event.modules.empty()) return;
    const auto& bundle = event.bundles[0];
    const auto isSpec = [](const std::string& spec) {
        return base::isName(nameIn(spec)) && !spec.ends_with(".yang") &&
               spec.find_first_of("/ \n") == std::string::npos;
    };
    if (!base::isName(bundle) || !std::ranges::all_of(event.modules, isSpec))
        throw Error(ErrorTag::InvalidValue, "a bundle and its modules need plain names");
    const bool isComplete = std::ranges::all_of(
        event.modules, [&](const auto& spec) { return isImplemented(datastore_.schema(), spec); });
    if (isComplete) {
        bundleErrors_.erase(bundle);
    } else if (catalog_.loaded.contains(bundle)) {
        runtime_.tasks.spawn(addReported(bundle, event.modules));
    } else {
        log::warning("bundle {} waits for its modules; add them with load-bundle or --module",
                     bundle);
    }
}

}  // namespace backplane::server
