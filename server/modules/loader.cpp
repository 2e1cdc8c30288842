#include "server/modules/loader.hpp"

#include <algorithm>

#include "base/log.hpp"
#include "model/validation/validator.hpp"
#include "server/cards/registrar.hpp"
#include "server/datastore/boot.hpp"
#include "server/runtime/trial.hpp"
#include "server/transaction/transaction.hpp"

namespace backplane::server {
namespace {

using model::Error;
using model::Node;
using Names = std::vector<std::string>;
using CatalogChange = std::function<void(Catalog&)>;

std::string nameIn(const std::string& spec) { return spec.substr(0, spec.find('@')); }

bool isImplemented(const model::Schema& schema, const std::string& spec) {
    const auto* module = schema.module(nameIn(spec));
    return module != nullptr && module->implemented;
}

Names valuesOf(const Node& input, std::string_view name) {
    Names values;
    for (const auto& leaf : Node::Instances{input.child(name)}) values.push_back(leaf.value());
    return values;
}

void requireQuiet(Core& core, bool forUnload) {
    if (core.datastore.isCandidateModified())
        throw Error("in-use", "the candidate has changes; commit or discard them first");
    if (core.pendingCommit) throw Error("in-use", "a confirmed commit is pending");
    if (forUnload ? core.locks.any() : core.locks.anyPartial())
        throw Error("in-use", "a datastore is locked");
}

/// Waits until each sub-agent that was told has registered again and is replayed, or is in trouble.
Task<> awaitSubsystems(Core& core) {
    const auto deadline = ycontrol::Clock::now() + ycontrol::seconds(core.options.subsysTimeout);
    const auto isBusy = [](const SubsystemPtr& subsystem) {
        return subsystem->owesRegistration || subsystem->isRecovering ||
               (subsystem->isExtended && subsystem->state == SubsystemState::Registering);
    };
    while (std::ranges::any_of(core.bus.all(), isBusy) && ycontrol::Clock::now() < deadline)
        co_await core.tasks.sleep(std::chrono::milliseconds(5));
}

void tellSubsystems(Core& core, const model::Schema& old, const Catalog& oldCatalog) {
    for (const auto& subsystem : core.bus.all()) {
        if (!subsystem->isConnected()) continue;
        ycontrol::LoadEvent event{
            true, configFor(core, *subsystem, subsystem->hasRegistered ? old.fingerprint() : "")};
        auto& config = event.config;
        std::erase_if(config.modules, [&](const auto& spec) { return isImplemented(old, spec); });
        std::erase_if(config.deviations,
                      [&](const auto& spec) { return isImplemented(old, spec); });
        std::erase_if(config.bundles,
                      [&](const auto& name) { return oldCatalog.loaded.contains(name); });
        for (const auto& [name, entry] : oldCatalog.loaded) {
            if (core.catalog.loaded.contains(name)) continue;
            event.load = false;
            if (entry.isBundle) config.bundles.push_back(name);
            std::ranges::copy(entry.modules, std::back_inserter(config.modules));
        }
        if (subsystem->isExtended) {
            subsystem->owesRegistration = true;
            subsystem->wantsReplay = false;
            core.bus.restart(subsystem);
        }
        core.bus.tell(subsystem, std::move(event));
    }
}

/// No module may take the server down, so the modules are first put to work in a copy of it.
Task<model::SchemaPtr> compile(Core& core, const Catalog& catalog) {
    const auto chooser = catalog.choose(core.options);
    Names added;
    for (const auto& [name, entry] : catalog.loaded) {
        for (const auto& spec : entry.modules) {
            if (!isImplemented(core.schema(), spec))
                added.push_back(chooser.originOf(nameIn(spec)));
        }
    }
    auto prefix =
        fmt::format("cannot load {}: ", added.empty() ? "the modules" : model::join(added, ", "));
    std::function<void()> work = [&] {
        model::Validator().checkAll(*emptyTree(chooser.compile()), [](const Error&) {});
    };
    co_await tryInChild(core.loop, std::move(prefix), std::move(work));
    co_return chooser.compile();
}

/// Moves running to the schema of a changed catalog. Its data must fit.
void switchTo(Core& core, Catalog catalog, const model::SchemaPtr& schema) {
    const auto old = core.datastore.schema();
    auto items = catalog.items(*schema);
    if (schema->sources() == old->sources()) {
        core.store.put(items);
    } else {
        const auto text = configText(core.datastore.running());
        auto tree = treeFromText(schema, text);
        // A new module may lack its mandatory nodes until the next commit; other data must stay
        // valid.
        const model::Validator validator(storedSkippedLeafrefs(core.store, *schema));
        validator.checkAll(*tree, [&](const Error& error) {
            const auto path = model::Path::parse(*schema, error.path);
            const auto* top =
                path.steps.empty() ? nullptr : tree->root.first(*path.steps[0].schema);
            if (top != nullptr && top->isExplicit())
                throw Error(error.tag, "running would become invalid: " + error.describe());
        });
        if (const auto startup = core.store.get(startupItem))
            items[startupItem] = configText(*treeFromText(schema, *startup, [](const Error&) {}));
        core.store.fold(configText(*tree), std::move(items));
        core.datastore.replace(std::move(tree));
        core.access.forget();
        rebindShares(core);
    }
    std::swap(core.catalog, catalog);
    tellSubsystems(core, *old, catalog);
}

Task<> change(Core& core, Client client, CatalogChange edit) {
    {
        const auto turn = co_await core.writing.lock();
        auto catalog = core.catalog;
        edit(catalog);
        requireQuiet(core, false);
        const auto schema = co_await compile(core, catalog);
        requireQuiet(core, false);
        switchTo(core, std::move(catalog), schema);
        core.onSchemaChange(client);
    }
    co_await awaitSubsystems(core);
}

Task<std::string> load(Core& core, const Client& client, const Node& input) {
    const auto name = input.childValue("module");
    const auto revision = input.childValue("revision");
    const CatalogChange add = [&](Catalog& catalog) {
        auto& entry = catalog.loaded[name];
        entry.modules = valuesOf(input, "deviation");
        entry.modules.insert(entry.modules.begin(),
                             revision.empty() ? name : name + "@" + revision);
    };
    if (!isImplemented(core.schema(), name)) co_await change(core, client, add);
    const auto& loaded = core.schema().module(name)->revision;
    if (!revision.empty() && revision != loaded)
        throw Error("in-use", fmt::format("{} is loaded already, in revision {}", name, loaded));
    co_return loaded.empty() ? "" : "<mod-revision>" + loaded + "</mod-revision>";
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

Task<std::string> unload(Core& core, const Client& client, std::string name, bool isBundle) {
    const CatalogChange remove = [&](Catalog& catalog) {
        const auto entry = catalog.loaded.find(name);
        if (entry == catalog.loaded.end() || entry->second.isBundle != isBundle) {
            throw Error("invalid-value", fmt::format("{} {} was not loaded at run time",
                                                     isBundle ? "bundle" : "module", name));
        }
        catalog.loaded.erase(entry);
    };
    const auto old = core.datastore.schema();
    auto catalog = core.catalog;
    remove(catalog);
    const auto leaving = core.catalog.loaded.at(name).modules;
    const auto next = co_await compile(core, catalog);
    const auto staying = catalog.choose(core.options);
    for (const auto& spec : leaving) {
        if (!staying.has(nameIn(spec)) && next->module(nameIn(spec)) != nullptr)
            throw Error("in-use", "another module imports " + nameIn(spec) + "; unload that first");
    }
    Write request{client};
    request.comment = "unload " + name;
    request.precondition = [&] {
        if (core.datastore.schema() != old)
            throw Error("in-use", "the modules changed meanwhile; try again");
        requireQuiet(core, true);
    };
    request.edit = [&](model::ChangeSet& changes, const model::EditOptions&) {
        deleteOrphans(changes, changes.tree().root, *next);
    };
    request.skipModelCheck = true;
    co_await write(core, std::move(request));
    co_await change(core, client, remove);
    co_return "";
}

Task<> addToBundle(Core& core, Client client, std::string bundle, Names modules) {
    const CatalogChange add = [&](Catalog& catalog) {
        auto& entry = catalog.loaded[bundle];
        if (!entry.isBundle && !entry.modules.empty())
            throw Error("in-use", bundle + " is loaded already, as a module");
        entry.isBundle = true;
        std::ranges::copy_if(modules, std::back_inserter(entry.modules),
                             [&](const auto& spec) { return !isImplemented(core.schema(), spec); });
    };
    co_await change(core, client, add);
}

Task<> addReported(Core& core, std::string bundle, Names modules) {
    ++core.bundlesLoading;
    try {
        co_await addToBundle(core, Client::server(), bundle, modules);
    } catch (const Error& error) {
        log::error("cannot load the modules of bundle {}: {}", bundle, error.message);
        core.bundleErrors[bundle] = error.message;
    }
    --core.bundlesLoading;
}

Task<std::string> loadBundle(Core& core, const Client& client, const Node& input) {
    const auto name = input.childValue("bundle");
    const bool isNew = !core.catalog.loaded.contains(name);
    core.bundleErrors[name] = "no sub-agent has it in its --runpath, and no module was listed";
    co_await addToBundle(core, client, name, valuesOf(input, "module"));
    while (core.bundlesLoading != 0) co_await core.tasks.sleep(std::chrono::milliseconds(5));
    const auto entry = core.catalog.loaded.find(name);
    // A sub-agent without our additions may still answer, in its own time.
    const bool mayCome = std::ranges::any_of(core.bus.all(), [](const auto& subsystem) {
        return subsystem->isConnected() && !subsystem->isExtended;
    });
    const auto failure = core.bundleErrors.extract(name);
    const bool isEmpty = entry != core.catalog.loaded.end() && entry->second.modules.empty() &&
                         input.child("module") == nullptr;
    if (!failure || !isNew || !isEmpty || mayCome) co_return "";
    const CatalogChange remove = [&](Catalog& catalog) { catalog.loaded.erase(name); };
    co_await change(core, client, remove);
    throw Error("operation-failed",
                fmt::format("cannot load bundle {}: {}", name, failure.mapped()));
}

}  // namespace

void noteBundles(Core& core, const ycontrol::BundleLoadEvent& event) {
    if (event.bundles.empty() || event.modules.empty()) return;
    const auto& bundle = event.bundles[0];
    const auto isSpec = [](const std::string& spec) {
        return model::isName(nameIn(spec)) && !spec.ends_with(".yang") &&
               spec.find_first_of("/ \n") == std::string::npos;
    };
    if (!model::isName(bundle) || !std::ranges::all_of(event.modules, isSpec))
        throw Error("invalid-value", "a bundle and its modules need plain names");
    const bool isComplete = std::ranges::all_of(
        event.modules, [&](const auto& spec) { return isImplemented(core.schema(), spec); });
    if (isComplete) {
        core.bundleErrors.erase(bundle);
    } else if (core.catalog.loaded.contains(bundle)) {
        core.tasks.spawn(addReported(core, bundle, event.modules));
    } else {
        log::warning("bundle {} waits for its modules; add them with load-bundle or --module",
                     bundle);
    }
}

void provideModuleLoading(Core& core) {
    for (const std::string module : {"/backplane-subsystems:", "/yuma123-system:"}) {
        core.handlers[module + "load"] = [&core](const Client& client, const Node& input) {
            return load(core, client, input);
        };
    }
    core.handlers["/backplane-subsystems:load-bundle"] = [&core](const Client& client,
                                                                 const Node& input) {
        return loadBundle(core, client, input);
    };
    core.handlers["/backplane-subsystems:unload"] = [&core](const Client& client,
                                                            const Node& input) {
        return unload(core, client, input.childValue("module"), false);
    };
    core.handlers["/backplane-subsystems:unload-bundle"] = [&core](const Client& client,
                                                                   const Node& input) {
        return unload(core, client, input.childValue("bundle"), true);
    };
}

}  // namespace backplane::server
