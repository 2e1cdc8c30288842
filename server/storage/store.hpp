#pragma once

#include <atomic>
#include <filesystem>
#include <functional>
#include <map>
#include <mutex>
#include <optional>
#include <span>

#include "base/descriptor.hpp"
#include "server/storage/sqlite.hpp"

namespace backplane::server {

/// The data folder: a snapshot, a log of commits and named items. docs/storage.md has the format.
/// Each write is one synced SQLite transaction, which throws an Error and changes nothing if it
/// fails. copyFor() and the functions named write... may run on another thread; calls that need the
/// database meanwhile wait for them.
class Store {
public:
    static constexpr int formatVersion = 2;
    /// SQLite takes rows of 1,000,000,000 bytes.
    static constexpr std::size_t maxRecordBytes = std::size_t(953) << 20U;

    struct Commit {
        std::int64_t id = 0;
        std::string info{};  ///< The children of a history entry, as XML.
        std::string redo{};  ///< These two are edits as Delta writes them.
        std::string undo{};

        [[nodiscard]] std::size_t size() const { return info.size() + redo.size() + undo.size(); }
    };

    /// An item without a value is removed.
    using Items = std::map<std::string, std::optional<std::string>>;

    /// One whose commit has no info holds items alone.
    struct Record {
        Commit commit;
        Items items;

        [[nodiscard]] bool isCommit() const { return !commit.info.empty(); }
    };

    /// Where a store stands, as another needs to know to bring it up to date.
    struct Position {
        std::int64_t commit = 0;
        std::int64_t checksum = 0;  ///< Of that commit; zero if the log has none.
        std::int64_t basis = 0;     ///< Of all that changes the configuration without a commit.
    };

    /// What makes a store at some position equal to this one.
    struct Copy {
        /// The commits, then a record with every item. Only a whole copy has the snapshot.
        std::vector<Record> records;
        bool isWhole = false;
        bool continues = false;  ///< The other's last commit is one of this store's.
    };

    /// Locks the folder, and opens the store if there is one. `history` commits outlive a fold.
    Store(const std::filesystem::path& folder, std::size_t history);

    [[nodiscard]] bool exists() const { return database_.has_value(); }
    /// Makes the store appear in one step.
    void create(const Items& items);
    [[nodiscard]] const std::filesystem::path& folder() const { return folder_; }

    [[nodiscard]] std::int64_t format() const { return format_; }
    /// Visits every configuration and edit that it holds.
    void forEachText(const std::function<void(std::string_view)>& visit);
    /// Moves to today's format in one step, with those texts rewritten and the items added.
    /// Returns the file in which the original stays.
    std::filesystem::path upgrade(const std::function<std::string(std::string)>& rewrite,
                                  const Items& items);

    /// Tells this store from any other but its copies. It is made at the first call.
    [[nodiscard]] std::string identity();

    [[nodiscard]] std::optional<std::string> get(const std::string& name);
    [[nodiscard]] std::map<std::string, std::string> getAll(const std::string& prefix);
    void put(const Items& items);

    [[nodiscard]] std::int64_t lastCommit() const { return last_; }
    /// The oldest commit that the history shows.
    [[nodiscard]] std::int64_t firstCommit() const;
    /// Throws a too-big Error unless the log can take the commit, and a snapshot of at most
    /// `capacity` bytes the configuration that follows. Sizes are measured only near the limit.
    void requireRoom(const Commit& commit, std::size_t capacity,
                     const std::function<std::size_t()>& sizeBefore,
                     const std::function<std::size_t()>& sizeAfter);
    /// True if that many bytes of edits surely leave the configuration within `capacity`.
    [[nodiscard]] bool hasRoom(std::size_t bytes, std::size_t capacity) const {
        return configBound_ + bytes <= capacity;
    }
    /// Logs a commit under the next id, together with the items.
    void append(Commit& commit, const Items& items = {});
    /// The same in two steps, for records that have the next ids and share one sync.
    void writeRecords(std::span<const Record> records);
    void noteRecord(const Record& record);
    [[nodiscard]] Commit commit(std::int64_t id);
    /// Visits the id and info of each commit in the history from `first` on.
    void listCommits(std::int64_t first,
                     const std::function<void(std::int64_t, std::string_view)>& visit);
    /// Visits the snapshot and then each later commit's edit. Call it before any append().
    void load(const std::function<void(std::string_view edit)>& apply);

    [[nodiscard]] bool wantsFold() const;
    /// Replaces the snapshot by `config`, which is the state after the last commit.
    void fold(std::string config, Items items = {}, bool clearHistory = false);
    /// The same in steps, between which commits go on. `base` is the last commit at the first.
    void beginFold() { logBytes_ = 0; }
    void noteFold(std::size_t snapshotBytes);
    void writeFold(std::string config, std::int64_t base, Items items = {},
                   bool clearHistory = false);

    /// Leaves nothing that was deleted in its files, and removes the copies saved beside them.
    void scrub();

    // These five are in store_copy.cpp.
    [[nodiscard]] Position position();
    [[nodiscard]] std::vector<std::string> itemNames();
    /// Without a position, the copy is whole.
    [[nodiscard]] Copy copyFor(const std::optional<Position>& other);
    /// Puts the records of a whole copy in the place of all that it holds, in two steps.
    void writeCopy(std::span<const Record> records);
    void noteCopy(std::span<const Record> records);

    /// An Error that names the damage and the way to recover.
    [[nodiscard]] base::Error damaged(const std::string& cause) const;

    static constexpr const char* snapshotItem = "snapshot";
    static constexpr const char* startupItem = "startup";
    static constexpr const char* snapshotCommitItem = "snapshot-commit";
    /// The commit to which running returns unless a confirmed commit is confirmed.
    static constexpr const char* unconfirmedItem = "unconfirmed";
    static constexpr const char* identityItem = "identity";
    static constexpr const char* schemaItem = "schema";
    static constexpr const char* legacyItem = "legacy";
    /// Made anew whenever a start or an import writes a snapshot that no commit led to.
    static constexpr const char* lineageItem = "lineage";

private:
    void open();
    void write(const std::function<void()>& work, bool isOneStatement = false);
    void insert(std::span<const Record> records);
    void mark(std::int64_t commit);
    /// Puts a database that was made beside the store in its place.
    void adopt(const std::filesystem::path& draft);
    [[nodiscard]] std::int64_t oldestKept(std::int64_t base);

    std::filesystem::path folder_;
    std::size_t history_;
    std::int64_t format_ = formatVersion;
    base::Descriptor lock_;
    base::Descriptor mark_;
    std::recursive_mutex mutex_;
    std::optional<Database> database_;
    std::optional<Statement> insert_;
    std::atomic<std::int64_t> first_ = 1;
    std::int64_t last_ = 0;
    bool isLoaded_ = false;
    std::size_t snapshotBytes_ = 0;
    std::size_t logBytes_ = 0;
    /// No snapshot of running is larger, since each commit adds at most the text of its edit.
    std::size_t configBound_ = 0;
};

}  // namespace backplane::server
