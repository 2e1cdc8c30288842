#include "server/datastore/boot.hpp"

#include <algorithm>

#include "base/crash_report.hpp"
#include "base/escape.hpp"
#include "base/log.hpp"
#include "base/text.hpp"
#include "model/edit/editor.hpp"
#include "model/edit/settle.hpp"
#include "model/loading/compiler.hpp"
#include "model/tree/bind.hpp"
#include "model/validation/validator.hpp"
#include "server/datastore/legacy.hpp"
#include "server/datastore/module_copies.hpp"
#include "server/runtime/client.hpp"

namespace backplane::server {
namespace {

using base::Error;
using Problems = std::vector<Error>;

base::Report collectInto(Problems& problems) {
    return [&problems](Error error) { problems.push_back(std::move(error)); };
}

model::Validator validatorFor(StoreFile& store, const model::Schema& schema) {
    return model::Validator(skippedLeafrefsIn(store.get(skippedLeafrefsItem), schema));
}

/// Running as it was last committed, under the schema that it was stored with.
TreePtr replayLog(StoreFile& store, const model::SchemaPtr& current) {
    const auto stored = store.get(Store::schemaItem);
    if (!stored) throw store.damaged("its modules are missing");
    const auto modules = modulesFromText(*stored);
    auto tree = emptyTree(current && current->sources() == modules ? current
                                                                   : model::compileSchema(modules));
    tree->schema->legacy = storedLegacy(store);
    store.load([&](std::string_view edit) {
        try {
            model::ChangeSet changes(*tree);
            applyStored(changes, edit, {}, sparesAll);
            changes.commit();
        } catch (const Error& error) {
            throw store.damaged("a record does not apply: " + error.describe());
        }
    });
    return tree;
}

void writeSnapshot(StoreFile& store, const model::Tree& tree, Store::Record record) {
    record.setSnapshot(configText(tree), store.lastCommit());
    store.write(record);
}

/// Logs what the server itself changed while starting.
void logChange(StoreFile& store, model::ChangeSet& changes, const std::string& comment,
               const Store::Items& items) {
    Store::Commit commit{store.lastCommit() + 1,
                         base::xmlLeaf("time", base::formatTime(base::now())) +
                             "<user>backplaned</user><protocol>server</protocol>" +
                             base::xmlLeaf("comment", comment)};
    commit.undo = model::Delta::backward(changes).toEdit();
    commit.redo = model::Delta::forward(changes).toEdit();
    if (commit.size() > Store::maxRecordBytes) {
        writeSnapshot(store, changes.tree(), {{}, items, true});
        log::warning("{}; the history had no room for that, and starts anew", comment);
    } else if (!commit.redo.empty()) {
        store.write(Store::Record{std::move(commit), items});
        log::info("{}", comment);
    } else if (!items.empty()) {
        store.write(Store::Record{{}, items});
    }
    changes.commit();
}

/// RFC 6241 section 8.4.1. Returns false if no confirmed commit was pending.
bool undoUnconfirmed(StoreFile& store, model::ChangeSet& changes) {
    const auto base = base::toNumber(store.get(Store::unconfirmedItem).value_or(""));
    if (!base) return false;
    auto commits = store.commits(std::int64_t(*base) + 1, store.lastCommit());
    undoOfConfirmedCommit(std::move(commits), store.get(Store::sparedItem)).apply(changes, {});
    return true;
}

/// Deletes the node that a broken constraint is about, or else the entry that lacks something.
bool dropOffender(model::ChangeSet& changes, const Error& problem) {
    auto& tree = changes.tree();
    auto path = model::Path::resolve(*tree.schema, problem.path).value();
    if (problem.cause == ErrorCause::TooManyElements) {
        const auto* parent = path.parent().find(tree.root);
        while (parent != nullptr && parent->count(*path.target()) > path.target()->maxElements) {
            auto* last = parent->first(*path.target());
            while (last->next() != nullptr) last = last->next();
            changes.detach(*last);
        }
        return parent != nullptr;
    }
    const auto* start = path.find(tree.root);
    if (start == nullptr && path.parent().find(tree.root) == nullptr) return false;
    for (; !path.steps.empty(); path = path.parent()) {
        auto* node = path.steps.back().isComplete() ? path.find(tree.root) : nullptr;
        if (node == nullptr || !node->isExplicit() || node->schema().isKey) continue;
        changes.detach(*node);
        return true;
    }
    return false;
}

void dropInvalid(model::Tree& tree, const model::Validator& validator) {
    for (bool dropped = true; std::exchange(dropped, false);) {
        Problems problems;
        validator.checkAll(tree, collectInto(problems));
        model::ChangeSet changes(tree);
        for (const auto& problem : problems) {
            if (!dropOffender(changes, problem)) continue;
            log::warning("left out for {}", problem.describe());
            dropped = true;
        }
        model::settle(changes, 0, [](const Error&) {});
        changes.commit();
    }
}

/// Reads stored text under new modules. What does not fit stops the server, unless it may continue.
TreePtr carryOver(StoreFile& store, const Options& options, const model::SchemaPtr& schema,
                  const std::string& name, const std::string& text) {
    Problems problems;
    auto tree = treeFromText(schema, text, collectInto(problems));
    const auto validator = validatorFor(store, *schema);
    if (!text.empty()) validator.checkAll(*tree, collectInto(problems));
    if (problems.empty()) return tree;
    for (auto& problem : problems) problem.line = 0;
    if (options.runningError != "continue") {
        problems.emplace_back(ErrorTag::OperationFailed,
                              fmt::format("the stored {} configuration does not fit the loaded "
                                          "modules in the {} places above, and was not "
                                          "changed. Migrate it with --export and --import, or "
                                          "start with what fits: --running-error=continue",
                                          name, problems.size()));
        throw Errors(std::move(problems));
    }
    auto stamp = base::formatTime(base::now());
    std::erase(stamp, ':');
    const auto copy = store.folder() / fmt::format("{}-before-{}.xml", name, stamp);
    base::writeFile(copy, base::xmlElement("config", text, model::netconfNs) + "\n");
    for (const auto& problem : problems) log::warning("does not fit: {}", problem.describe());
    dropInvalid(*tree, validator);
    log::warning("starting with what fits; the original is saved as {}", copy.string());
    return tree;
}

/// What the server would start with, under the schema that it was stored with. It changes nothing.
TreePtr storedConfig(StoreFile& store, const Options& options, const model::SchemaPtr& current) {
    auto tree = replayLog(store, current);
    if (model::ChangeSet changes(*tree); undoUnconfirmed(store, changes)) changes.commit();
    const auto startup = options.withStartup ? store.get(Store::startupItem) : std::nullopt;
    if (!startup) return tree;
    tree = emptyTree(tree->schema);
    model::ChangeSet changes(*tree);
    applyStored(changes, *startup, {}, sparesAll);
    changes.commit();
    return tree;
}

/// With `isKept`, it first makes sure that the server will start, so that the release which wrote
/// the store can still open it otherwise.
void migrate(StoreFile& store, const Options& options, const model::SchemaPtr& schema,
             bool isKept) {
    if (!store.exists() || store.format() == Store::formatVersion) return;
    auto tree = storedConfig(store, options, schema);
    const auto stored = tree->schema;
    const auto text = configText(*tree);
    tree.reset();
    const Migration migration(store, stored, text);
    schema->legacy = migration.legacy();
    if (isKept && stored != schema && options.runningError != "continue")
        carryOver(store, options, schema, options.withStartup ? "startup" : "running",
                  migration.rewritten(text));
    migration.write(store);
}

void save(StoreFile& store, const Catalog& catalog, const model::Tree& tree, bool asStartup) {
    auto items = catalog.items(*tree.schema);
    items.merge(Store::nothingPending());
    items[Store::startupItem] = asStartup ? std::optional(configText(tree)) : std::nullopt;
    items[Store::lineageItem] = base::randomToken();
    Store::Record record{{}, std::move(items), true};
    record.setSnapshot(configText(tree), store.lastCommit());
    if (store.exists()) return store.write(record);
    store.create(record.items);
}

/// A module that was loaded at run time and has since lost its file counts as an upgrade fault.
model::SchemaPtr compile(Catalog& catalog, const Options& options) {
    for (;;) {
        try {
            const auto chooser = catalog.choose(options);
            const base::CrashReport report(STDERR_FILENO, "backplaned: cannot load the modules: ");
            return chooser.compile();
        } catch (const Catalog::Missing& error) {
            const auto message = error.entry + " was loaded at run time, but " + error.message;
            if (options.runningError != "continue")
                throw Error(error.tag, message + ", or start without it: --running-error=continue");
            log::warning("{}", message);
            catalog.loaded.erase(error.entry);
        }
    }
}

/// What was loaded at run time, with the files that a standby keeps for it.
Catalog storedCatalog(StoreFile& store, const Options& options) {
    if (store.exists() && is_directory(copiesIn(options)))
        restoreCopies(options, modulesFromText(store.get(Store::schemaItem).value_or("")));
    return Catalog::fromItem(store.get(Catalog::loadedItem).value_or(""));
}

TreePtr buildRunning(StoreFile& store, const Options& options) {
    auto catalog = storedCatalog(store, options);
    const auto schema = compile(catalog, options);
    migrate(store, options, schema, true);
    schema->legacy = storedLegacy(store);
    const auto isBlank = [&] {
        return store.lastCommit() == 0 && store.get(Store::snapshotItem) == "";
    };
    if (!store.exists() || (!options.startup.empty() && isBlank())) {
        auto tree = factoryTree(options, schema, validatorFor(store, *schema));
        save(store, catalog, *tree, options.withStartup);
        return tree;
    }
    auto tree = replayLog(store, schema);
    // What a restart does to running waits until this node is the active one, if it comes to that.
    if (options.isPaired() && tree->schema == schema) {
        announceLegacy(*tree);
        return tree;
    }
    if (model::ChangeSet changes(*tree); undoUnconfirmed(store, changes)) {
        logChange(store, changes, "undid a confirmed commit that was pending at the restart",
                  Store::nothingPending());
    }
    const auto startup =
        startupToLoad(store.get(Store::startupItem), options, schema, validatorFor(store, *schema));
    if (tree->schema != schema) {
        const auto text = startup ? *startup : configText(*tree);
        tree.reset();
        tree = carryOver(store, options, schema, startup ? "startup" : "running", text);
        auto items = catalog.items(*schema);
        items[Store::startupItem] =
            options.withStartup ? std::optional(configText(*tree)) : std::nullopt;
        items[Store::lineageItem] = base::randomToken();
        writeSnapshot(store, *tree, {{}, std::move(items)});
    } else if (startup) {
        model::ChangeSet changes(*tree);
        editTo(*startup).apply(changes, {});
        logChange(store, changes, "loaded running from startup", {});
    }
    announceLegacy(*tree);
    return tree;
}

}  // namespace

TreePtr loadRunning(StoreFile& store, const Options& options) {
    auto tree = buildRunning(store, options);
    // A node of a pair names its store when it takes over, since it may yet copy the other's.
    if (!options.isPaired() && !store.get(Store::identityItem))
        store.write(Store::Record{{}, {{Store::identityItem, base::randomToken()}}});
    return tree;
}

void exportRunning(StoreFile& store, const Options& options) {
    if (!store.exists())
        throw Error(ErrorTag::OperationFailed, "nothing is stored in " + options.dataDir);
    const auto tree = storedConfig(store, options, nullptr);
    const auto& file = options.exportFile;
    const auto text = configFile(*tree, file.ends_with(".json"));
    if (file != "-") return base::writeFile(file, text);
    if (!base::writeAll(STDOUT_FILENO, text)) throw base::systemError("cannot write the export");
}

void importRunning(StoreFile& store, const Options& options) {
    auto catalog = storedCatalog(store, options);
    const auto schema = compile(catalog, options);
    migrate(store, options, schema, false);
    schema->legacy = storedLegacy(store);
    const auto tree = treeFromFile(schema, options.importFile, validatorFor(store, *schema));
    if (store.exists()) {
        const auto copy = store.folder() / "running-before-import.xml";
        base::writeFile(copy, configFile(*replayLog(store, nullptr), false));
        log::info("the configuration that was stored is saved as {}", copy.string());
    }
    save(store, catalog, *tree, options.withStartup);
    log::info("imported {}", options.importFile);
}

}  // namespace backplane::server
