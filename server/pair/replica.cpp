#include "server/pair/replica.hpp"

#include <algorithm>

#include "base/escape.hpp"
#include "base/log.hpp"
#include "model/loading/compiler.hpp"
#include "model/validation/validator.hpp"
#include "server/datastore/legacy.hpp"
#include "server/datastore/stored_states.hpp"
#include "server/pair/fit.hpp"

namespace backplane::server {
namespace {

constexpr std::size_t maxSavedAside = 20;
constexpr std::size_t smallRecordBytes = 16384;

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
    requireValidData(
        model::Validator(skippedLeafrefsIn(itemIn(items, skippedLeafrefsItem), *schema)), *tree);
    std::ignore = treeFromText(schema, itemIn(items, Store::startupItem));
    items[Store::snapshotItem] = std::move(text);
    if (records.size() > 1)
        items[Store::snapshotCommitItem] = std::to_string(records[records.size() - 2].commit.id);
    return tree;
}

}  // namespace

void Replica::reread() {
    auto& store = parts_.store;
    standing_.epoch = std::uint32_t(base::toNumber(store.get(epochItem).value_or("")).value_or(0));
    standing_.store = store.get(Store::identityItem).value_or("");
    // Its own --startup file is no loss.
    standing_.isBlank =
        store.lastCommit() == 0 && ((!parts_.options.startup.empty() && standing_.store.empty()) ||
                                    (store.get(Store::snapshotItem) == "" &&
                                     store.get(Store::startupItem).value_or("").empty()));
}

model::SchemaPtr Replica::schemaFor(const Store::Items& items) {
    Store::Items modules;
    for (const auto* name : {Store::schemaItem, Catalog::loadedItem})
        modules[name] = itemIn(items, name);
    if (modules == lastModules_) return lastSchema_;
    const auto active = modulesFromText(itemIn(items, Store::schemaItem));
    lastSchema_ =
        schemaToFollow(parts_.options, Catalog::fromItem(itemIn(items, Catalog::loadedItem)),
                       active, parts_.datastore.schemaPtr(), parts_.catalog);
    lastModules_ = std::move(modules);
    differs_ = lastSchema_->sources() != active;
    return lastSchema_;
}

Facts Replica::consider(const Note& offer) {
    const auto refuse = [](const std::string& why) {
        throw base::Error(ErrorTag::OperationFailed, why);
    };
    auto& store = parts_.store;
    const auto active = base::printable(offer.facts.text("id"));
    reread();
    if (standing_.store != offer.facts.text("store") && !standing_.isBlank) {
        refuse(fmt::format(
            "its store in {0} is not a copy of that of node {1}, and was left as it is. To keep "
            "this one, stop {1} and run here: backplane promote --force. To keep that of {1}, move "
            "this one aside",
            store.folder().string(), active));
    }
    if (standing_.store == offer.facts.text("store") &&
        standing_.epoch > offer.facts.number("epoch")) {
        refuse(fmt::format("its store is of epoch {}, which is later than that of node {}",
                           standing_.epoch, active));
    }
    if (offer.facts.has("with-startup") != parts_.options.withStartup)
        refuse(fmt::format("only one of it and node {} has --with-startup", active));
    std::ignore = schemaFor(offer.records.at(0).items);
    const auto at = store.position();
    return {{"commit", std::to_string(at.commit)},
            {"checksum", std::to_string(at.checksum)},
            {"basis", std::to_string(at.basis)}};
}

void Replica::keepHostKey(const Facts& facts) const {
    if (!parts_.options.hostKey.empty() || !facts.has("host-key")) return;
    const std::string file = parts_.options.hostKeyFile();
    if (std::filesystem::exists(file) && base::readFile(file) == facts.text("host-key")) return;
    std::filesystem::remove(file + ".pub");
    if (facts.has("host-key.pub")) base::writeFile(file + ".pub", facts.text("host-key.pub"), 0644);
    base::writeFile(file, facts.text("host-key"));
    log::info("took the active node's SSH host key");
}

Task<> Replica::take(Note note) {
    if (note.records.empty())
        throw base::Error(ErrorTag::MalformedMessage, "a note has no records");
    const auto records = std::make_shared<std::vector<Store::Record>>(std::move(note.records));
    const bool hasTerms = std::ranges::any_of(*records, [](const Store::Record& record) {
        return !itemIn(record.items, ConfirmedCommits::termsItem).empty();
    });
    auto& items = records->back().items;
    if (note.kind == "copy" && !note.facts.has("whole")) {
        for (const auto& name : parts_.store.itemNames()) {
            if (name != Store::snapshotItem && name != Store::snapshotCommitItem) items[name];
        }
    }
    // A copy repeats the terms of a pending commit, whose time has run since they first came.
    const bool isNews =
        note.kind != "copy" || !isWarm ||
        parts_.store.get(ConfirmedCommits::termsItem) != itemIn(items, ConfirmedCommits::termsItem);
    const auto reset = itemIn(items, FactoryReset::resetItem);
    const bool wipes = note.facts.has("whole") && !reset.empty() && reset != FactoryReset::due &&
                       parts_.store.get(FactoryReset::resetItem) != reset;
    if (note.kind == "copy") saveStartupAside(items);
    auto work =
        note.facts.has("whole") ? replace(records, note.facts.has("continues")) : append(records);
    co_await work;
    if (hasTerms && isNews) parts_.commits.noteTerms();
    if (note.kind == "copy") reread();
    if (wipes) parts_.reset.wipe();
    keepHostKey(note.facts);
    parts_.journal.foldIfDue();
}

Task<> Replica::append(Records records) {
    auto& store = parts_.store;
    auto id = store.lastCommit();
    bool isSmall = records->size() == 1;
    for (const auto& record : *records) {
        if (record.isCommit() && record.commit.id != ++id)
            throw base::Error(ErrorTag::OperationFailed, fmt::format("commit {} did not come", id));
        isSmall &= record.commit.size() < smallRecordBytes && record.items.empty();
    }
    const auto next = parts_.datastore.draft();
    const auto unchecked = differs_ ? storedSkippedLeafrefs(store, *next.tree->schema)
                                    : std::set<const model::SchemaNode*>();
    model::Delta change;
    std::vector<Touched> touched;
    co_await parts_.runtime.slices.run(next.view(), [&] {
        for (const auto& record : *records) {
            if (record.isCommit())
                applyStored(next.draft->changes, record.commit.redo, {}, sparesAll);
        }
        change = model::Delta::forward(next.draft->changes);
        touched = summarize(change);
        if (differs_) model::Validator(unchecked).checkChange(*next.tree, change);
    });
    const auto written =
        parts_.runtime.disk.run([&store, records] { store.writeRecords(*records); }, isSmall);
    const auto failure = co_await written;
    if (failure) std::rethrow_exception(failure);
    for (const auto& record : *records) {
        store.noteRecord(record);
        if (record.items.contains(Store::startupItem)) parts_.datastore.touch(Target::Startup);
        if (record.items.contains(Catalog::loadedItem)) parts_.catalog = Catalog::open(store);
    }
    standing_.isBlank &= store.lastCommit() == 0;
    if (change.empty()) co_return;
    parts_.datastore.keepInRunning(next, true);
    parts_.datastore.needsFullCheck = true;
    parts_.access.forget();
    parts_.journal.announceCopied(change, touched);
}

/// Startup has no history to show whether this node's was ever replicated.
void Replica::saveStartupAside(const Store::Items& copied) const {
    if (standing_.isBlank || itemIn(copied, epochItem) == std::to_string(standing_.epoch)) return;
    const auto own = parts_.store.get(Store::startupItem);
    if (own && own != itemIn(copied, Store::startupItem)) saveAside("startup", *own);
}

void Replica::saveAside(const std::string& datastore, const std::string& config) const {
    const auto& folder = parts_.store.folder();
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

Task<> Replica::replace(Records records, bool continues) {
    auto& store = parts_.store;
    const auto turn = co_await parts_.locks.takeTurn();
    auto& items = records->back().items;
    const auto schema = schemaFor(items);
    const auto theirs =
        differs_ ? model::compileSchema(modulesFromText(itemIn(items, Store::schemaItem))) : schema;
    auto catalog = Catalog::fromItem(itemIn(items, Catalog::loadedItem));
    for (auto& [name, value] : catalog.items(*schema)) items[name] = std::move(value);
    const auto old = parts_.datastore.snapshot();
    const bool isNewSchema = schema != old.tree->schema;
    const bool mayHaveMore = !continues && !standing_.isBlank;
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
    if (lost) saveAside("running", *lost);
    const auto written = parts_.runtime.disk.run([&store, records] { store.writeCopy(*records); });
    const auto failure = co_await written;
    if (failure) std::rethrow_exception(failure);
    store.noteCopy(*records);
    parts_.catalog = std::move(catalog);
    parts_.datastore.replace(std::move(tree));
    for (const auto target : {Target::Running, Target::Startup}) parts_.datastore.touch(target);
    parts_.access.forget();
    parts_.registrar.rebindShares();
    log::info("took a whole copy of the active node's store, at commit {}", store.lastCommit());
    if (isNewSchema) co_return parts_.builtins.onSchemaChange(Client::server());
    parts_.journal.announceCopied(change, touched);
}

}  // namespace backplane::server
