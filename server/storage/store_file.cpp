#include "server/storage/store.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <zlib.h>

#include <algorithm>
#include <array>

#include "base/log.hpp"
#include "base/text.hpp"
#include "ycontrol/wire/keys.hpp"

namespace backplane::server {
namespace {

namespace fs = std::filesystem;
using base::Error;

constexpr int applicationId = 0x42504C4E;  // "BPLN"
constexpr std::size_t smallestFoldedLog = std::size_t(1) << 20U;
constexpr std::int64_t maxHistoryBytes = std::int64_t(64) << 20U;
constexpr const char* databaseName = "running.db";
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

std::int64_t checksum(const Store::Commit& commit) {
    return checksum({std::to_string(commit.id), commit.info, commit.redo, commit.undo});
}

std::int64_t numberFrom(Database& database, const char* sql) {
    auto query = database.prepare(sql);
    return query.next() ? query.number(0) : 0;
}

void writeItems(Database& database, const Store::Items& items) {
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

Store::Store(const fs::path& folder, std::size_t history) : folder_(folder), history_(history) {
    std::error_code failure;
    if (create_directories(folder, failure)) base::syncFolderOf(fs::canonical(folder));
    if (failure)
        throw Error(ErrorTag::OperationFailed,
                    fmt::format("cannot create {}: {}", folder.string(), failure.message()));
    permissions(folder, fs::perms::owner_all, failure);
    lock_ = base::Descriptor(::open(folder.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    if (!lock_) throw base::systemError("cannot open " + folder.string());
    if (::flock(lock_.get(), LOCK_EX | LOCK_NB) != 0) {
        throw Error(ErrorTag::InUse,
                    fmt::format("another backplaned is using the data folder {}; stop it first",
                                folder.string()));
    }
    if (fs::exists(folder / databaseName)) {
        open();
        return;
    }
    if (fs::exists(folder / markName) || fs::exists(folder / "running.db-wal"))
        throw damaged("running.db is missing");
}

Error Store::damaged(const std::string& cause) const {
    return {
        ErrorTag::OperationFailed,
        fmt::format(
            "the store in {0} is damaged: {1}. It was left as it is. To recover, move {0} aside, "
            "then "
            "restore a backup of the whole folder or load an export with backplaned --import FILE",
            folder_.string(), cause)};
}

void Store::open() {
    auto& version = format_;
    try {
        auto& database = database_.emplace(folder_ / databaseName, false);
        // SQLite would make an empty file into a new database, and delete its log.
        if (fs::file_size(folder_ / databaseName) == 0)
            throw Error(ErrorTag::OperationFailed, "running.db is empty");
        database.execute("PRAGMA locking_mode=EXCLUSIVE");
        if (numberFrom(database, "PRAGMA application_id") != applicationId)
            throw Error(ErrorTag::OperationFailed, "running.db is not a Backplane store");
        version = numberFrom(database, "PRAGMA user_version");
        if (version <= formatVersion) {
            database.execute(
                "PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; PRAGMA "
                "journal_size_limit=8388608");
            if (auto check = database.prepare("PRAGMA quick_check(1)");
                check.next() && check.text(0) != "ok") {
                throw Error(ErrorTag::OperationFailed, std::string(check.text(0)));
            }
            insert_ = database.prepare("INSERT INTO commits VALUES (?, ?, ?, ?, ?)");
            last_ = numberFrom(database, "SELECT max(id) FROM commits");
            first_ = numberFrom(database, "SELECT min(id) FROM commits");
        }
    } catch (const Error& error) {
        throw damaged(error.message);
    }
    if (version > formatVersion) {
        throw Error(ErrorTag::OperationFailed,
                    fmt::format("the store in {} has format version {}, and this backplaned reads "
                                "up to version {}; "
                                "use the newer release, or --export with it and --import here",
                                folder_.string(), version, formatVersion));
    }
    last_ = std::max(
        last_, std::int64_t(base::toNumber(get(snapshotCommitItem).value_or("")).value_or(0)));
    if (first_ == 0) first_ = last_ + 1;
    // SQLite takes a damaged or missing write-ahead log for a shorter one. The mark shows it.
    const auto mark = fs::exists(folder_ / markName) ? base::readFile(folder_ / markName) : "";
    if (const auto known = std::int64_t(base::toNumber(base::trim(mark)).value_or(0));
        known > last_) {
        throw damaged(
            fmt::format("it ends at commit {0}, but commit {1} was acknowledged (remove the file "
                        "{2} to accept commit {0})",
                        last_, known, markName));
    }
    mark_ = base::Descriptor(
        ::open((folder_ / markName).c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, 0600));
}

void Store::create(const Items& items) {
    const auto draft = folder_ / draftName;
    fs::remove(draft);
    auto& database = database_.emplace(draft, true);
    database.execute(
        fmt::format("PRAGMA journal_mode=OFF; PRAGMA synchronous=FULL; PRAGMA application_id={}; "
                    "PRAGMA user_version={}",
                    applicationId, formatVersion));
    write([&] {
        database.execute(
            "CREATE TABLE items (name TEXT PRIMARY KEY, checksum INTEGER, value TEXT);"
            "CREATE TABLE commits (id INTEGER PRIMARY KEY, checksum INTEGER, info TEXT, redo TEXT, "
            "undo TEXT)");
        writeItems(database_.value(), items);
    });
    adopt(draft);
    configBound_ = snapshotBytes_ = items.at(snapshotItem).value_or("").size();
}

void Store::adopt(const fs::path& draft) {
    insert_.reset();
    database_.reset();
    fs::rename(draft, folder_ / databaseName);
    base::syncFolderOf(folder_ / databaseName);
    open();
    database_->trust();
}

void Store::forEachText(const std::function<void(std::string_view)>& visit) {
    for (const auto* name : {snapshotItem, startupItem}) visit(get(name).value_or(""));
    for (auto edits = database_.value().prepare("SELECT redo, undo FROM commits"); edits.next();) {
        visit(edits.text(0));
        visit(edits.text(1));
    }
}

fs::path Store::upgrade(const std::function<std::string(std::string)>& rewrite,
                        const Items& items) {
    auto original = folder_ / fmt::format("running-format-{}.db", format_);
    const auto draft = folder_ / draftName;
    try {
        database_.value().execute("PRAGMA wal_checkpoint(TRUNCATE)");
        copySynced(folder_ / databaseName, original);
        for (const auto* suffix : {"-wal", "-journal"}) fs::remove(draft.string() + suffix);
        copySynced(original, draft);
        Database made(draft, false);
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

std::string Store::identity() {
    if (auto stored = get(identityItem)) return std::move(*stored);
    auto made = base::randomToken();
    put({{identityItem, made}});
    return made;
}

std::optional<std::string> Store::get(const std::string& name) {
    const std::lock_guard lock(mutex_);
    auto query = database_.value().prepare("SELECT checksum, value FROM items WHERE name = ?");
    if (!query.with(name).next()) return std::nullopt;
    if (query.number(0) != checksum({name, query.text(1)}))
        throw damaged("the checksum of " + name + " is wrong");
    return std::string(query.text(1));
}

std::map<std::string, std::string> Store::getAll(const std::string& prefix) {
    const std::lock_guard lock(mutex_);
    std::map<std::string, std::string> found;
    auto query = database_.value().prepare("SELECT name FROM items WHERE instr(name, ?) = 1");
    for (query.with(prefix); query.next();) {
        const std::string name(query.text(0));
        found.emplace(name.substr(prefix.size()), get(name).value_or(""));
    }
    return found;
}

void Store::write(const std::function<void()>& work, bool isOneStatement) {
    const std::lock_guard lock(mutex_);
    auto& database = database_.value();
    try {
        if (!isOneStatement) database.execute("BEGIN");
        work();
        if (!isOneStatement) database.execute("COMMIT");
    } catch (const Error& error) {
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
        throw Error(error.tag, fmt::format("cannot write to the store: {}; nothing was changed",
                                           error.message))
            .because(ErrorCause::Store);
    }
}

void Store::put(const Items& items) {
    write([&] { writeItems(database_.value(), items); });
}

void Store::requireRoom(const Commit& commit, std::size_t capacity,
                        const std::function<std::size_t()>& sizeBefore,
                        const std::function<std::size_t()>& sizeAfter) {
    if (commit.size() > maxRecordBytes) {
        throw Error(ErrorTag::TooBig,
                    fmt::format("this commit and its undo take {} bytes, and the store "
                                "takes {} at once; make the change in parts",
                                commit.size(), maxRecordBytes));
    }
    if (configBound_ + commit.redo.size() <= capacity) return;
    configBound_ = sizeBefore();
    if (configBound_ + commit.redo.size() <= capacity) return;
    // A configuration that is over the limit may still shrink.
    if (const auto size = sizeAfter(); size > std::max(capacity, configBound_)) {
        throw Error(ErrorTag::TooBig,
                    fmt::format("the configuration would take {} bytes, and the store "
                                "holds {} (--max-config-size); nothing was changed",
                                size, capacity));
    }
}

void Store::append(Commit& commit, const Items& items) {
    commit.id = last_ + 1;
    const Record record{commit, items};
    writeRecords({&record, 1});
    noteRecord(record);
}

void Store::insert(std::span<const Record> records) {
    for (const auto& record : records) {
        if (const auto& commit = record.commit; record.isCommit()) {
            insert_.value()
                .with(commit.id, checksum(commit), commit.info, commit.redo, commit.undo)
                .next();
        }
        writeItems(database_.value(), record.items);
    }
}

void Store::mark(std::int64_t commit) {
    const auto text = fmt::format("{:<20}\n", commit);
    std::ignore = ::pwrite(mark_.get(), text.data(), text.size(), 0);
}

void Store::writeRecords(std::span<const Record> records) {
    write([&] { insert(records); }, records.size() == 1 && records[0].items.empty());
    const auto last =
        std::find_if(records.rbegin(), records.rend(), std::mem_fn(&Record::isCommit));
    if (last != records.rend()) mark(last->commit.id);
}

void Store::noteRecord(const Record& record) {
    if (!record.isCommit()) return;
    last_ = record.commit.id;
    logBytes_ += record.commit.size();
    configBound_ += record.commit.redo.size();
}

std::int64_t Store::firstCommit() const {
    return std::max(first_.load(), last_ + 1 - std::int64_t(history_));
}

Store::Commit Store::commit(std::int64_t id) {
    const std::lock_guard lock(mutex_);
    auto query =
        database_.value().prepare("SELECT checksum, info, redo, undo FROM commits WHERE id = ?");
    if (id < first_ && isLoaded_)
        throw Error(ErrorTag::InvalidValue, fmt::format("commit {} has left the history", id));
    if (!query.with(id).next()) throw damaged(fmt::format("commit {} is missing", id));
    Commit commit{id, std::string(query.text(1)), std::string(query.text(2)),
                  std::string(query.text(3))};
    if (query.number(0) != checksum(commit))
        throw damaged(fmt::format("the checksum of commit {} is wrong", id));
    return commit;
}

void Store::listCommits(std::int64_t first,
                        const std::function<void(std::int64_t, std::string_view)>& visit) {
    const std::lock_guard lock(mutex_);
    auto query = database_.value().prepare(
        "SELECT id, info FROM commits WHERE id BETWEEN ? AND ? ORDER BY id");
    for (query.with(std::max(first, firstCommit()), last_); query.next();)
        visit(query.number(0), query.text(1));
}

void Store::load(const std::function<void(std::string_view)>& apply) {
    const auto base = base::toNumber(get(snapshotCommitItem).value_or(""));
    {
        const auto snapshot = get(snapshotItem);
        if (!snapshot || !base) throw damaged("the snapshot is missing");
        configBound_ = snapshotBytes_ = snapshot->size();
        logBytes_ = 0;
        apply(*snapshot);
    }
    for (auto id = std::int64_t(*base) + 1; id <= last_; ++id) {
        const auto logged = commit(id);
        logBytes_ += logged.size();
        configBound_ += logged.redo.size();
        apply(logged.redo);
    }
    database_.value().trust();
    isLoaded_ = true;
}

void Store::scrub() {
    const std::lock_guard lock(mutex_);
    database_.value().execute("PRAGMA temp_store=MEMORY; VACUUM; PRAGMA wal_checkpoint(TRUNCATE)");
    for (const auto& entry : std::vector<fs::path>(fs::directory_iterator(folder_), {})) {
        const auto name = entry.filename().string();
        if (std::ranges::any_of(savedCopies, [&](auto start) { return name.starts_with(start); }))
            base::shredFile(entry);
    }
    base::syncFolderOf(folder_ / databaseName);
}

bool Store::wantsFold() const { return logBytes_ > std::max(snapshotBytes_, smallestFoldedLog); }

std::int64_t Store::oldestKept(std::int64_t base) {
    auto oldest = base + 1;
    auto sizes = database_.value().prepare(
        "SELECT id, length(redo) + length(undo) FROM commits WHERE id BETWEEN ? AND ? ORDER BY id "
        "DESC");
    std::int64_t bytes = 0;
    for (sizes.with(base + 1 - std::int64_t(history_), base);
         sizes.next() && bytes < maxHistoryBytes; bytes += sizes.number(1))
        oldest = sizes.number(0);
    const auto unconfirmed = base::toNumber(get(unconfirmedItem).value_or(""));
    return unconfirmed ? std::min(oldest, std::int64_t(*unconfirmed) + 1) : oldest;
}

void Store::fold(std::string config, Items items, bool clearHistory) {
    beginFold();
    noteFold(config.size());
    writeFold(std::move(config), last_, std::move(items), clearHistory);
}

/// Even if the write fails, the next attempt waits until the log has grown again.
void Store::noteFold(std::size_t snapshotBytes) {
    snapshotBytes_ = snapshotBytes;
    configBound_ = snapshotBytes + logBytes_;
}

void Store::writeFold(std::string config, std::int64_t base, Items items, bool clearHistory) {
    const std::lock_guard lock(mutex_);
    const auto oldest = clearHistory ? base + 1 : oldestKept(base);
    items[snapshotItem] = std::move(config);
    items[snapshotCommitItem] = std::to_string(base);
    write([&] {
        writeItems(database_.value(), items);
        database_.value().prepare("DELETE FROM commits WHERE id < ?").with(oldest).next();
    });
    first_ = std::max(first_.load(), oldest);
}

}  // namespace backplane::server
