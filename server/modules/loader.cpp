#include "server/modules/loader.hpp"

#include <algorithm>

#include "base/log.hpp"
#include "model/validation/validator.hpp"
#include "server/datastore/boot.hpp"
#include "server/datastore/stored_states.hpp"
#include "server/runtime/chore.hpp"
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

/// What takes the place of the present modules and data.
struct ModuleLoader::Next {
    Catalog catalog;
    model::SchemaPtr schema{};
    TreePtr tree{};  ///< Null if the schema stays.
    Store::Items items{};
    std::string snapshot{};
};

ModuleLoader::ModuleLoader(Runtime& runtime, const Options& options, Store& store,
                           Datastore& datastore, Catalog& catalog, Locks& locks,
                           AccessControl& access, Bus& bus, Writer& writer, Registrar& registrar,
                           Builtins& builtins)
    : runtime_(runtime),
      options_(options),
      store_(store),
      datastore_(datastore),
      catalog_(catalog),
      locks_(locks),
      access_(access),
      bus_(bus),
      writer_(writer),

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

void ModuleLoader::requireNotImported(const Catalog& catalog, const model::Schema& schema) const {
    for (const auto& [name, entry] : catalog_.loaded) {
        if (catalog.loaded.contains(name)) continue;
        const auto staying = catalog.choose(options_);
        for (const auto& spec : entry.modules) {
            if (!staying.has(nameIn(spec)) && schema.module(nameIn(spec)) != nullptr)
                throw Error(ErrorTag::InUse,
                            "another module imports " + nameIn(spec) + "; unload that first");
        }
    }
}

/// Throws unless the data fits the next schema.
void ModuleLoader::prepare(Next& next, const model::Tree& proposed) const {
    next.items = next.catalog.items(*next.schema);
    if (next.schema == proposed.schema) {
        next.items.erase(Store::schemaItem);
        return;
    }
    next.tree = treeFromText(next.schema, configText(proposed));
    requireValidData(validatorFor(store_, *next.schema), *next.tree);
    next.snapshot = configText(*next.tree);
    // A standby cannot follow the log across this, even if the same modules come back later.
    next.items[Store::lineageItem] = base::randomToken();
    if (const auto startup = store_.find(Store::startupItem); startup && *startup != deletedStartup)
        next.items[Store::startupItem] =
            configText(*treeFromText(next.schema, *startup, [](const Error&) {}));
}

void ModuleLoader::switchTo(Next& next, const Client& client) {
    const auto old = datastore_.schemaPtr();
    if (next.tree) {
        datastore_.replace(std::move(next.tree));
        access_.forget();
        registrar_.rebindShares();
    }
    std::swap(catalog_, next.catalog);
    tellSubsystems(*old, next.catalog);
    builtins_.onSchemaChange(client);
}

Task<> ModuleLoader::commit(const Client& client, std::string comment, Next& next) {
    const auto old = datastore_.schemaPtr();
    const auto loaded = catalog_.loaded;
    const bool unloads = std::ranges::any_of(loaded, [&](const auto& entry) {
        return !entry.second.modules.empty() && !next.catalog.loaded.contains(entry.first);
    });
    co_await requireQuiet(unloads);
    next.schema = co_await compile(next.catalog);
    requireNotImported(next.catalog, *next.schema);
    if (next.schema->sources() == old->sources()) next.schema = old;
    next.schema->legacy = old->legacy;
    const Edit prune{[&](model::ChangeSet& changes, const model::EditOptions&) {
        deleteOrphans(changes, changes.tree().root, *next.schema);
    }};
    Write request{client,
                  ChangeModules{unloads ? prune : Edit::nothing(), std::move(comment), unloads}};
    request.prepare = [&] { return requireQuiet(unloads); };
    request.precondition = [&](const model::Node&) {
        // This node may have been the standby of another meanwhile.
        if (datastore_.schemaPtr() != old || catalog_.loaded != loaded) throw modulesChanged();
    };
    request.inspect = [&](const model::Tree& proposed) { prepare(next, proposed); };
    request.onSuccess = [&] { switchTo(next, client); };
    Journal::Extras extras = [&](Store::Record& record, std::int64_t last) {
        record.items = std::move(next.items);
        if (next.tree) record.setSnapshot(std::move(next.snapshot), last);
    };
    co_await writer_.write(std::move(request), std::move(extras));
}

Task<model::SchemaPtr> ModuleLoader::change(Client client, std::string comment,
                                            CatalogChange edit) {
    auto turn = co_await changing_.lock();
    Next next{catalog_};
    edit(next.catalog);
    if (next.catalog.loaded == catalog_.loaded) co_return datastore_.schemaPtr();
    runtime_.requireActive(client);
    co_await commit(client, std::move(comment), next);
    // A card that hears of a bundle asks for its modules, which is another change.
    turn.reset();
    co_await awaitSubsystems();
    co_return next.schema;
}

Task<std::string> ModuleLoader::load(const Client& client, const Node& input) {
    const auto name = input.childValue("module");
    const auto revision = input.childValue("revision");
    const CatalogChange add = [&](Catalog& catalog) {
        if (isImplemented(datastore_.schema(), name)) return;
        auto& entry = catalog.loaded[name];
        if (entry.isBundle) throw Error(ErrorTag::InUse, name + " is loaded already, as a bundle");
        entry.modules = valuesOf(input, "deviation");
        entry.modules.insert(entry.modules.begin(),
                             revision.empty() ? name : name + "@" + revision);
    };
    const auto schema = co_await change(client, "load " + name, add);
    const auto& loaded = schema->module(name)->revision;
    if (!revision.empty() && revision != loaded)
        throw Error(ErrorTag::InUse,
                    fmt::format("{} is loaded already, in revision {}", name, loaded));
    co_return loaded.empty() ? "" : "<mod-revision>" + loaded + "</mod-revision>";
}

Task<std::string> ModuleLoader::unload(const Client& client, std::string name, bool isBundle) {
    const CatalogChange remove = [&](Catalog& catalog) {
        runtime_.requireActive(client);
        const auto entry = catalog.loaded.find(name);
        if (entry == catalog.loaded.end() || entry->second.isBundle != isBundle) {
            throw Error(ErrorTag::InvalidValue, fmt::format("{} {} was not loaded at run time",
                                                            isBundle ? "bundle" : "module", name));
        }
        catalog.loaded.erase(entry);
    };
    std::ignore = co_await change(client, "unload " + name, remove);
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
    std::ignore = co_await change(client, "load " + bundle, add);
}

Task<> ModuleLoader::addReported(std::string bundle, Names modules) {
    ++bundlesLoading_;
    try {
        co_await addToBundle(Client::server(), bundle, modules);
    } catch (...) {
        const auto error = currentErrors()[0];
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
    Error error(ErrorTag::OperationFailed,
                fmt::format("cannot load bundle {}: {}", name, failure.mapped()));
    Chore chore{"forget the empty bundle " + name, [] { return true; },
                [this, name] { return removeIfEmpty(name); }};
    const auto stays = co_await startChore(runtime_, std::move(chore));
    if (!stays) throw error;
    error.message += "; it is listed without modules until the server can remove it";
    throw std::move(error).because(ErrorCause::Unfinished);
}

Task<> ModuleLoader::removeIfEmpty(std::string bundle) {
    const CatalogChange remove = [&](Catalog& catalog) {
        const auto entry = catalog.loaded.find(bundle);
        if (entry != catalog.loaded.end() && entry->second.modules.empty())
            catalog.loaded.erase(entry);
    };
    const auto client = Client::server();
    std::ignore = co_await change(client, "unload " + bundle, remove);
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
