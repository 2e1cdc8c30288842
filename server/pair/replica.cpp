#include "server/pair/replica.hpp"

#include <algorithm>

#include "base/escape.hpp"
#include "base/log.hpp"
#include "model/loading/compiler.hpp"
#include "model/validation/validator.hpp"
#include "server/datastore/legacy.hpp"
#include "server/datastore/module_copies.hpp"
#include "server/datastore/stored_states.hpp"
#include "server/pair/fit.hpp"

namespace backplane::server {
namespace {

constexpr std::size_t maxSavedAside = 20;

std::string_view itemIn(const Store::Items& items, const std::string& name) {
    const auto found = items.find(name);
    return found != items.end() && found->second ? std::string_view(found->second.value()) : "";
}

TreePtr treeOf(const std::vector<Store::Record>& records, const model::SchemaPtr& schema) {
    const auto& items = records.back().items;
    const auto base = base::toNumber(itemIn(items, Store::snapshotCommitItem));
    if (!base || !items.contains(Store::snapshotItem))
        throw base::Error(ErrorTag::MalformedMessage, "the copy has no snapshot");
    schema->legacy = legacyFrom(itemIn(items, Store::legacyItem), [&](const TextVisit& visit) {
        for (const auto* name : {Store::snapshotItem, Store::startupItem})
            visit(itemIn(items, name));
        for (const auto& record : records) {
            visit(record.commit.redo);
            visit(record.commit.undo);
        }
    });
    auto tree = emptyTree(schema);
    const auto apply = [&](std::string_view edit) {
        model::ChangeSet changes(*tree);
        applyStored(changes, edit, {}, sparesAll);
        changes.commit();
    };
    apply(itemIn(items, Store::snapshotItem));
    for (const auto& record : records) {
        if (record.commit.id > std::int64_t(*base)) apply(record.commit.redo);
    }
    return tree;
}

/// As a start under new modules would: only the last state must fit, and it becomes the snapshot.
TreePtr carriedOver(const model::Tree& given, const model::SchemaPtr& schema,
                    std::vector<Store::Record>& records) {
    auto& items = records.back().items;
    schema->legacy = given.schema->legacy;
    auto text = configText(given);
    auto tree = treeFromText(schema, text);
    requireValidData(model::Validator(skippedLeafrefsIn(
                         std::string(itemIn(items, skippedLeafrefsItem)), *schema)),
                     *tree);
    std::ignore = treeFromText(schema, itemIn(items, Store::startupItem));
    items[Store::snapshotItem] = std::move(text);
    if (records.size() > 1)
        items[Store::snapshotCommitItem] = std::to_string(records[records.size() - 2].commit.id);
    return tree;
}

void keepHostKey(const std::string& file, const notes::Copy& copy) {
    if (std::filesystem::exists(file) && base::readFile(file) == copy.hostKey) return;
    std::filesystem::remove(file + ".pub");
    if (!copy.publicHostKey.empty()) base::writeFile(file + ".pub", copy.publicHostKey, 0644);
    base::writeFile(file, copy.hostKey);
    log::info("took the active node's SSH host key");
}

void writeAside(const std::filesystem::path& folder, const std::string& datastore,
                const std::string& config) {
    auto stamp = base::formatTime(base::now());
    std::erase(stamp, ':');
    const auto file = folder / fmt::format("discarded-{}-{}.xml", stamp, datastore);
    base::writeFile(file, base::xmlElement("config", config, model::netconfNs) + "\n");
    log::warning("the {} of this node may have what the active node never got, and is saved as {}",
                 datastore, file.string());
    std::set<std::filesystem::path> saved;
    for (const auto& entry : std::filesystem::directory_iterator(folder)) {
        if (entry.path().filename().string().starts_with("discarded-")) saved.insert(entry.path());
    }
    while (saved.size() > maxSavedAside)
        std::filesystem::remove(saved.extract(saved.begin()).value());
}

}  // namespace

Replica::Standing Replica::standing() const {
    const auto& store = parts_.store;
    Standing standing{std::uint32_t(base::toNumber(store.get(epochItem).value_or("")).value_or(0)),
                      store.identity()};
    const auto startup = store.find(Store::startupItem);
    const bool isEmpty = store.hasEmptySnapshot() && (!startup || startup->empty());
    // Its own --startup file is no loss.
    const bool hasOnlyItsFile = !parts_.options.startup.empty() && standing.store.empty();
    standing.isBlank = store.lastCommit() == 0 && (isEmpty || hasOnlyItsFile);
    return standing;
}

Task<model::SchemaPtr> Replica::schemaFor(const Store::Items& items) {
    Store::Items modules;
    modules[Store::schemaItem] = itemIn(items, Store::schemaItem);
    modules[Catalog::loadedItem] = itemIn(items, Catalog::loadedItem);
    if (modules == lastModules_) co_return lastSchema_;
    const auto active = modulesFromText(itemIn(items, Store::schemaItem));
    const auto catalog = Catalog::fromItem(itemIn(items, Catalog::loadedItem));
    auto schema = parts_.datastore.schemaPtr();
    // A module may have been unloaded and loaded again, from another file.
    if (active != schema->sources() && !(catalog.loaded.empty() && parts_.catalog.loaded.empty())) {
        std::function<void()> copyFiles = [&options = parts_.options, active,
                                           own = schema->sources()] {
            updateCopies(options, active, own);
        };
        if (!catalog.loaded.empty()) co_await parts_.runtime.disk.perform(std::move(copyFiles));
        const auto compiled = catalog.choose(parts_.options).compile();
        if (compiled->sources() != schema->sources()) schema = compiled;
    }
    requireCover(active, schema->sources());
    lastModules_ = std::move(modules);
    differs_ = schema->sources() != active;
    co_return lastSchema_ = schema;
}

Task<Store::Position> Replica::consider(notes::Offer offer, const Store::Items& modules) {
    const auto refuse = [](const std::string& why) {
        throw base::Error(ErrorTag::OperationFailed, why);
    };
    const auto own = standing();
    if (own.store != offer.store && !own.isBlank) {
        refuse(fmt::format(
            "its store in {0} is not a copy of that of node {1}, and was left as it is. To keep "
            "this one, stop {1} and run here: backplane promote --force. To keep that of {1}, move "
            "this one aside",
            parts_.store.folder().string(), offer.id));
    }
    if (own.store == offer.store && own.epoch > offer.epoch)
        refuse(fmt::format("its store is of epoch {}, which is later than that of node {}",
                           own.epoch, offer.id));
    if (offer.hasStartup != parts_.options.withStartup)
        refuse(fmt::format("only one of it and node {} has --with-startup", offer.id));
    // This node may have been active since the last offer, and have changed its modules.
    lastModules_.clear();
    std::ignore = co_await schemaFor(modules);
    co_return co_await parts_.store.position();
}

Task<> Replica::take(Note note) {
    if (note.records.empty())
        throw base::Error(ErrorTag::MalformedMessage, "a note has no records");
    const auto& store = parts_.store;
    const auto* copy = note.as<notes::Copy>();
    const bool isWhole = copy != nullptr && copy->isWhole;
    const auto records = std::make_shared<std::vector<Store::Record>>(std::move(note.records));
    const bool hasTerms = std::ranges::any_of(*records, [](const Store::Record& record) {
        return !itemIn(record.items, Store::termsItem).empty();
    });
    auto& items = records->back().items;
    if (copy != nullptr && !isWhole) {
        // An item that the copy lacks is removed.
        for (const auto& name : store.itemNames()) {
            if (name != Store::snapshotCommitItem) items.try_emplace(name);
        }
    }
    // A copy repeats the terms of a pending commit, whose time has run since they first came.
    const bool isNews = copy == nullptr || !isWarm ||
                        store.get(Store::termsItem) != itemIn(items, Store::termsItem);
    for (auto& record : *records) FactoryReset::dropMarkFrom(record.items);
    const bool wipes = isWhole && parts_.reset.markWipeFor(items);
    if (copy != nullptr) co_await saveStartupAside(items);
    auto work = isWhole ? replace(records, copy->continues) : append(records);
    co_await work;
    if (hasTerms && isNews) parts_.commits.noteTerms();
    if (wipes) co_await parts_.reset.finishIfDue();
    if (copy != nullptr && !copy->hostKey.empty() && parts_.options.hostKey.empty()) {
        std::function<void()> keep = [file = parts_.options.hostKeyFile().string(), given = *copy] {
            keepHostKey(file, given);
        };
        co_await parts_.runtime.disk.perform(std::move(keep));
    }
    parts_.journal.foldIfDue();
}

Task<> Replica::append(Records records) {
    auto& store = parts_.store;
    auto id = store.lastCommit();
    std::size_t bytes = 0;

    for (const auto& record : *records) {
        if (record.isCommit() && record.commit.id != ++id)
            throw base::Error(ErrorTag::OperationFailed, fmt::format("commit {} did not come", id));
        bytes += record.commit.size();
    }
    const auto next = parts_.datastore.draft();
    const auto validator = differs_ ? validatorFor(store, *next.tree->schema) : model::Validator();
    model::Delta change;
    std::vector<Touched> touched;
    co_await parts_.runtime.slices.run(next.view(), [&] {
        for (const auto& record : *records) {
            if (record.isCommit())
                applyStored(next.draft->changes, record.commit.redo, {}, sparesAll);
        }
        change = model::Delta::forward(next.draft->changes);
        touched = summarize(change);
        if (differs_) validator.checkChange(*next.tree, change);
    });
    co_await parts_.journal.appendCopied(records);
    // The store has the records, so running must follow.
    [&]() noexcept {
        for (const auto& record : *records) {
            if (record.items.contains(Store::startupItem)) parts_.datastore.touch(Target::Startup);
            if (record.items.contains(Catalog::loadedItem))
                parts_.catalog = Catalog::fromItem(itemIn(record.items, Catalog::loadedItem));
        }
        if (change.empty()) return;
        parts_.datastore.keepInRunning(next, true, bytes);
        parts_.datastore.noteUnchecked();
        parts_.access.forget();
        parts_.journal.announceCopied(change, touched);
    }();
}

/// Startup has no history to show whether this node's was ever replicated.
Task<> Replica::saveStartupAside(const Store::Items& copied) const {
    const auto now = standing();
    if (now.isBlank || itemIn(copied, epochItem) == std::to_string(now.epoch)) co_return;
    const auto own = parts_.store.find(Store::startupItem);
    if (own && *own != itemIn(copied, Store::startupItem)) co_await saveAside("startup", *own);
}

Task<> Replica::saveAside(std::string datastore, std::string config) const {
    return parts_.runtime.disk.perform(
        [folder = parts_.store.folder(), datastore = std::move(datastore),
         config = std::move(config)] { writeAside(folder, datastore, config); });
}

Task<> Replica::replace(Records records, bool continues) {
    auto& store = parts_.store;
    const auto turn = co_await parts_.locks.takeTurn();
    auto& items = records->back().items;
    const auto schema = co_await schemaFor(items);
    const auto theirs =
        differs_ ? model::compileSchema(modulesFromText(itemIn(items, Store::schemaItem))) : schema;
    auto catalog = Catalog::fromItem(itemIn(items, Catalog::loadedItem));
    for (auto& [name, value] : catalog.items(*schema)) items[name] = std::move(value);
    const auto old = parts_.datastore.snapshot();
    const bool isNewSchema = schema != old.tree->schema;
    const bool mayHaveMore = !continues && !standing().isBlank;
    TreePtr tree;
    model::Delta change;
    std::vector<Touched> touched;
    std::optional<std::string> lost;
    co_await parts_.runtime.slices.run({}, [&] {
        tree = treeOf(*records, theirs);
        if (theirs != schema) tree = carriedOver(*tree, schema, *records);
        if (!isNewSchema) change = model::Delta::between(old.tree->root, tree->root);
        touched = summarize(change);
        if (mayHaveMore && (isNewSchema || !change.empty())) lost = configText(*old.tree);
    });
    if (lost) co_await saveAside("running", std::move(*lost));
    co_await parts_.journal.replaceByCopy(records);
    // The store has the copy, so running must follow.
    [&]() noexcept {
        parts_.catalog = std::move(catalog);
        parts_.datastore.replace(std::move(tree));
        for (const auto target : {Target::Running, Target::Startup}) parts_.datastore.touch(target);
        parts_.access.forget();
        parts_.registrar.rebindShares();
        log::info("took a whole copy of the active node's store, at commit {}", store.lastCommit());
        if (isNewSchema) return parts_.builtins.onSchemaChange(Client::server());
        parts_.journal.announceCopied(change, touched);
    }();
}

}  // namespace backplane::server
