#include "server/storage/store_file.hpp"

#include <fcntl.h>
#include <zlib.h>

#include <algorithm>
#include <array>

#include "base/log.hpp"
#include "base/text.hpp"

namespace backplane::server {
namespace {

namespace fs = std::filesystem;
using base::Error;

constexpr int applicationId = 0x42504C4E;  // "BPLN"

constexpr std::int64_t maxHistoryBytes = std::int64_t(64) << 20U;
constexpr const char* databaseName = "running.db";
constexpr const char* logName = "running.db-wal";
constexpr const char* draftName = "running.db.new";
/// How the names of other files with configuration start.
constexpr std::array savedCopies{"running-", "startup-before-", "discarded-", draftName};
constexpr const char* markName = "last-commit";

std::int64_t checksum(std::initializer_list<std::string_view> parts) {
    uLong sum = 0;
    for (const auto part : parts) {
        if (!part.empty())
            sum = crc32_z(sum, reinterpret_cast<const Bytef*>(part.data()), part.size());
        sum = crc32_z(sum, reinterpret_cast<const Bytef*>(""), 1);
    }
    return std::int64_t(sum);
}

std::int64_t checksum(const StoreFile::Commit& commit) {
    return checksum({std::to_string(commit.id), commit.info, commit.redo, commit.undo});
}

std::int64_t numberFrom(Database& database, const char* sql) {
    auto query = database.prepare(sql);
    return query.next() ? query.number(0) : 0;
}

void writeItems(Database& database, const StoreFile::Items& items) {
    for (const auto& [name, value] : items) {
        if (value) {
            database.prepare("REPLACE INTO items VALUES (?, ?, ?)")
                .with(name, checksum({name, *value}), *value)
                .next();
        } else {
            database.prepare("DELETE FROM items WHERE name = ?").with(name).next();
        }
    }
}

void copySynced(const fs::path& from, const fs::path& to) {
    std::error_code failure;
    fs::copy_file(from, to, fs::copy_options::overwrite_existing, failure);
    if (failure) errno = failure.value();
    const base::Descriptor copy(failure ? -1 : ::open(to.c_str(), O_RDONLY | O_CLOEXEC));
    if (!copy || ::fsync(copy.get()) != 0) throw base::systemError("cannot write " + to.string());
}

}  // namespace

StoreFile::StoreFile(const fs::path& folder, std::size_t history, FolderUse use)
    : folder_(folder), history_(history), use_(use), lock_(lockDataFolder(folder, use)) {
    for (const auto* name : {databaseName, logName, markName}) requireUsable(folder / name, use);
    if (fs::exists(folder / databaseName)) {
        open();
    } else if (fs::exists(folder / markName) || fs::exists(folder / logName)) {
        throw damaged("running.db is missing");
    }
}

Error StoreFile::damaged(const std::string& cause) const {
    return {
        ErrorTag::OperationFailed,
        fmt::format(
            "the store in {0} is damaged: {1}. It was left as it is. To recover, move {0} aside, "
            "then "
            "restore a backup of the whole folder or load an export with backplaned --import FILE",
            folder_.string(), cause)};
}

Error StoreFile::cannotOpen(const SqliteError& error) const {
    if (error.kind == SqliteError::Kind::Damaged) return damaged(error.message);
    const auto file = (folder_ / databaseName).string();
    if (error.kind == SqliteError::Kind::Locked)
        return {ErrorTag::InUse,
                fmt::format("another program has {} open; close it there first", file)};
    return {error.tag, fmt::format("cannot open {}: {}", file, error.message)};
}

void StoreFile::readHeader() {
    const bool writes = use_ == FolderUse::Write;
    // SQLite would make an empty file into a new database, and delete its log.
    if (fs::file_size(folder_ / databaseName) == 0) throw damaged("running.db is empty");
    auto& database = database_.emplace(folder_ / databaseName,
                                       writes ? Database::Mode::Write : Database::Mode::Read);
    database.execute("PRAGMA locking_mode=EXCLUSIVE");
    if (numberFrom(database, "PRAGMA application_id") != applicationId)
        throw damaged("running.db is not a Backplane store");
    format_ = numberFrom(database, "PRAGMA user_version");
    if (format_ > formatVersion) {
        throw Error(ErrorTag::OperationFailed,
                    fmt::format("the store in {} has format version {}, and this backplaned reads "
                                "up to version {}; "
                                "use the newer release, or --export with it and --import here",
                                folder_.string(), format_, formatVersion));
    }
    if (writes)
        database.execute(
            "PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; PRAGMA journal_size_limit=8388608");
    if (auto check = database.prepare("PRAGMA quick_check(1)");
        check.next() && check.text(0) != "ok")
        throw damaged(std::string(check.text(0)));
    insert_ = database.prepare("INSERT INTO commits VALUES (?, ?, ?, ?, ?)");
    last_ =
        std::max(numberFrom(database, "SELECT max(id) FROM commits"), numberIn(snapshotCommitItem));
    first_ = numberFrom(database, "SELECT min(id) FROM commits");
    if (first_ == 0) first_ = last_ + 1;
}

void StoreFile::open() {
    try {
        readHeader();
    } catch (const SqliteError& error) {
        throw cannotOpen(error);
    }
    // SQLite takes a damaged or missing write-ahead log for a shorter one. The mark shows it.
    const auto mark = fs::exists(folder_ / markName) ? base::readFile(folder_ / markName) : "";
    if (const auto known = std::int64_t(base::toNumber(base::trim(mark)).value_or(0));
        known > last_) {
        throw damaged(
            fmt::format("it ends at commit {0}, but commit {1} was acknowledged (remove the file "
                        "{2} to accept commit {0})",
                        last_, known, markName));
    }
    if (use_ == FolderUse::Read) return;
    mark_ = base::Descriptor(
        ::open((folder_ / markName).c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, 0600));
}

void StoreFile::create(const Items& items) {
    const auto draft = folder_ / draftName;
    fs::remove(draft);
    auto& database = database_.emplace(draft, Database::Mode::Create);
    database.execute(
        fmt::format("PRAGMA journal_mode=OFF; PRAGMA synchronous=FULL; PRAGMA application_id={}; "
                    "PRAGMA user_version={}",
                    applicationId, formatVersion));
    transact([&] {
        database.execute(
            "CREATE TABLE items (name TEXT PRIMARY KEY, checksum INTEGER, value TEXT);"
            "CREATE TABLE commits (id INTEGER PRIMARY KEY, checksum INTEGER, info TEXT, redo TEXT, "
            "undo TEXT)");
        writeItems(database_.value(), items);
    });
    adopt(draft);
}

void StoreFile::adopt(const fs::path& draft) {
    insert_.reset();
    database_.reset();
    fs::rename(draft, folder_ / databaseName);
    base::syncFolderOf(folder_ / databaseName);
    open();
    database_->trust();
}

void StoreFile::forEachText(const std::function<void(std::string_view)>& visit) {
    for (const auto* name : {snapshotItem, startupItem}) visit(get(name).value_or(""));
    for (auto edits = database_.value().prepare("SELECT redo, undo FROM commits"); edits.next();) {
        visit(edits.text(0));
        visit(edits.text(1));
    }
}

fs::path StoreFile::upgrade(const std::function<std::string(std::string)>& rewrite,
                            const Items& items) {
    auto original = folder_ / fmt::format("running-format-{}.db", format_);
    const auto draft = folder_ / draftName;
    try {
        database_.value().execute("PRAGMA wal_checkpoint(TRUNCATE)");
        copySynced(folder_ / databaseName, original);
        for (const auto* suffix : {"-wal", "-journal"}) fs::remove(draft.string() + suffix);
        copySynced(original, draft);
        Database made(draft, Database::Mode::Write);
        made.execute(
            "PRAGMA locking_mode=EXCLUSIVE; PRAGMA journal_mode=OFF; PRAGMA synchronous=FULL; "
            "PRAGMA temp_store=MEMORY; BEGIN");
        writeItems(made, items);
        for (const auto* name : {snapshotItem, startupItem}) {
            if (auto text = get(name)) writeItems(made, {{name, rewrite(std::move(*text))}});
        }
        auto update =
            made.prepare("UPDATE commits SET checksum = ?, redo = ?, undo = ? WHERE id = ?");
        for (auto rows = database_->prepare("SELECT id, info, redo, undo, checksum FROM commits");
             rows.next();) {
            Commit row{rows.number(0), std::string(rows.text(1)), std::string(rows.text(2)),
                       std::string(rows.text(3))};
            // Damage must stay as plain to see as it was.
            if (checksum(row) != rows.number(4)) continue;
            for (auto* edit : {&row.redo, &row.undo}) *edit = rewrite(std::move(*edit));
            update.with(checksum(row), row.redo, row.undo, row.id).next();
        }
        // No free page may keep what was rewritten.
        made.execute(fmt::format("PRAGMA user_version={}; COMMIT; VACUUM", formatVersion));
    } catch (const Error& error) {
        fs::remove(draft);
        throw Error(error.tag,
                    fmt::format("cannot move the store in {} to format {}: {}; it is as it was",
                                folder_.string(), formatVersion, error.message));
    }
    adopt(draft);
    return original;
}

std::optional<std::string> StoreFile::get(const std::string& name) {
    if (!exists()) return std::nullopt;
    auto query = database_.value().prepare("SELECT checksum, value FROM items WHERE name = ?");
    if (!query.with(name).next()) return std::nullopt;
    if (query.number(0) != checksum({name, query.text(1)}))
        throw damaged("the checksum of " + name + " is wrong");
    return std::string(query.text(1));
}

std::int64_t StoreFile::numberIn(const char* item) {
    return std::int64_t(base::toNumber(get(item).value_or("")).value_or(0));
}

std::vector<std::string> StoreFile::itemNames() {
    std::vector<std::string> names;
    for (auto query = database_.value().prepare("SELECT name FROM items"); query.next();)
        names.emplace_back(query.text(0));
    return names;
}

void StoreFile::transact(const std::function<void()>& work, bool isOneStatement) {
    auto& database = database_.value();
    try {
        if (!isOneStatement) database.execute("BEGIN");
        work();
        if (!isOneStatement) database.execute("COMMIT");
    } catch (const std::exception& failure) {
        // A write whose sync failed may still be whole in the log, where a restart would find it.
        // The next write lands on top of it.
        for (const auto& sql :
             {std::string("ROLLBACK"), fmt::format("PRAGMA user_version={}", format_)}) {
            try {
                database.execute(sql);
            } catch (const Error& again) {
                log::debug("{} after a failed write: {}", sql, again.message);
            }
        }
        const auto* error = dynamic_cast<const Error*>(&failure);
        throw Error(
            error != nullptr ? error->tag : ErrorTag::ResourceDenied,
            fmt::format("cannot write to the store: {}; nothing was changed", failure.what()))
            .because(ErrorCause::Store);
    }
}

void StoreFile::insert(const Record& record) {
    if (const auto& commit = record.commit; record.isCommit() && !record.clearsHistory)
        insert_.value()
            .with(commit.id, checksum(commit), commit.info, commit.redo, commit.undo)
            .next();
    writeItems(database_.value(), record.items);
}

void StoreFile::mark(std::int64_t commit) {
    const auto text = fmt::format("{:<20}\n", commit);
    std::ignore = ::pwrite(mark_.get(), text.data(), text.size(), 0);
}

std::int64_t StoreFile::trimLog(bool clearsHistory) {
    const auto base = numberIn(snapshotCommitItem);
    auto oldest = base + 1;
    {
        auto sizes = database_.value().prepare(
            "SELECT id, length(redo) + length(undo) FROM commits WHERE id BETWEEN ? AND ? ORDER BY "
            "id DESC");
        std::int64_t bytes = 0;
        for (sizes.with(base + 1 - std::int64_t(clearsHistory ? 0 : history_), base);
             sizes.next() && bytes < maxHistoryBytes; bytes += sizes.number(1))
            oldest = sizes.number(0);
    }
    if (get(unconfirmedItem)) oldest = std::min(oldest, numberIn(unconfirmedItem) + 1);
    database_.value().prepare("DELETE FROM commits WHERE id < ?").with(oldest).next();
    return oldest;
}

void StoreFile::write(std::span<const Record> records) {
    auto first = first_;
    auto last = last_;
    const auto work = [&] {
        for (const auto& record : records) {
            insert(record);
            if (record.isCommit()) last = record.commit.id;
            if (record.hasSnapshot()) first = std::max(first, trimLog(record.clearsHistory));
        }
    };
    transact(work, records.size() == 1 && records[0].items.empty());
    first_ = first;
    if (std::exchange(last_, last) != last) mark(last);
}

std::vector<StoreFile::Commit> StoreFile::commits(std::int64_t first, std::int64_t last) {
    if (first < first_ && first <= last)
        throw Error(ErrorTag::InvalidValue, fmt::format("commit {} has left the history", first));
    std::vector<Commit> found;
    for (auto id = first; id <= last; ++id) found.push_back(commit(id));
    return found;
}

StoreFile::Commit StoreFile::commit(std::int64_t id) {
    auto query =
        database_.value().prepare("SELECT checksum, info, redo, undo FROM commits WHERE id = ?");
    if (!query.with(id).next()) throw damaged(fmt::format("commit {} is missing", id));
    Commit commit{id, std::string(query.text(1)), std::string(query.text(2)),
                  std::string(query.text(3))};
    if (query.number(0) != checksum(commit))
        throw damaged(fmt::format("the checksum of commit {} is wrong", id));
    return commit;
}

void StoreFile::load(const std::function<void(std::string_view)>& apply) {
    {
        const auto snapshot = get(snapshotItem);
        if (!snapshot || !get(snapshotCommitItem)) throw damaged("the snapshot is missing");
        apply(*snapshot);
    }
    for (auto id = numberIn(snapshotCommitItem) + 1; id <= last_; ++id) apply(commit(id).redo);
    if (use_ == FolderUse::Write) database_.value().trust();
}

StoreFile::Summary StoreFile::summarize() {
    auto& database = database_.value();
    Summary summary;
    for (const auto& name : itemNames()) {
        if (name != snapshotItem && name != schemaItem)
            summary.items[name] = std::make_shared<std::string>(get(name).value());
    }
    summary.lastCommit = last_;
    auto infos = database.prepare("SELECT info FROM commits WHERE id > ? ORDER BY id");
    for (infos.with(last_ - std::int64_t(history_)); infos.next();)
        summary.history.emplace_back(infos.text(0));
    summary.snapshotBytes = std::size_t(numberFrom(
        database, "SELECT length(CAST(value AS BLOB)) FROM items WHERE name = 'snapshot'"));
    auto sizes = database.prepare(
        "SELECT sum(length(CAST(redo AS BLOB))), sum(length(info) + length(undo)) FROM commits "
        "WHERE id > ?");
    sizes.with(numberIn(snapshotCommitItem)).next();
    summary.logBytes = std::size_t(sizes.number(0) + sizes.number(1));
    summary.configBound = summary.snapshotBytes + std::size_t(sizes.number(0));
    return summary;
}

void StoreFile::scrub() {
    database_.value().execute("PRAGMA temp_store=MEMORY; VACUUM; PRAGMA wal_checkpoint(TRUNCATE)");
    for (const auto& entry : std::vector<fs::path>(fs::directory_iterator(folder_), {})) {
        const auto name = entry.filename().string();
        if (std::ranges::any_of(savedCopies, [&](auto start) { return name.starts_with(start); }))
            base::shredFile(entry);
    }
    base::syncFolderOf(folder_ / databaseName);
}

}  // namespace backplane::server
