#pragma once

#include <deque>
#include <filesystem>
#include <functional>
#include <span>

#include "base/descriptor.hpp"
#include "server/storage/data_folder.hpp"
#include "server/storage/sqlite.hpp"
#include "server/storage/store_format.hpp"

namespace backplane::server {

/// The SQLite database in the data folder. Any call may wait for the disk. Start-up, import and
/// export call it directly. Once the event loop runs, only the disk thread does, through Store.
///
/// Each write is one synced transaction. If it fails, it throws an Error and has changed nothing.
class StoreFile : public StoreFormat {
public:
    /// What the event loop keeps in memory.
    struct Summary {
        /// All items but the snapshot and the schema. They are large, and running holds both.
        std::map<std::string, std::shared_ptr<const std::string>> items;
        std::int64_t lastCommit = 0;
        std::deque<std::string> history;  ///< The info of each commit, up to the last.
        std::size_t snapshotBytes = 0;
        std::size_t logBytes = 0;  ///< Of the commits after the snapshot.
        /// No snapshot of running is larger, since each commit adds at most the text of its edit.
        std::size_t configBound = 0;
    };

    /// Locks the folder, and opens the store if there is one. `history` commits outlive a snapshot.
    StoreFile(const std::filesystem::path& folder, std::size_t history,
              FolderUse use = FolderUse::Write);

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

    /// Nothing if there is no such item, or no store.
    [[nodiscard]] std::optional<std::string> get(const std::string& name);
    [[nodiscard]] std::int64_t lastCommit() const { return last_; }
    /// The oldest commit in the log; one more than the last if that is empty.
    [[nodiscard]] std::int64_t firstCommit() const { return first_; }
    /// The commits from `first` to `last`.
    [[nodiscard]] std::vector<Commit> commits(std::int64_t first, std::int64_t last);
    /// Visits the snapshot and then each later commit's edit. Call it before any write().
    void load(const std::function<void(std::string_view edit)>& apply);
    [[nodiscard]] Summary summarize();

    /// The commits must have the next ids. A snapshot also drops commits that the history has no
    /// room for.
    void write(std::span<const Record> records);
    void write(const Record& record) { write({&record, 1}); }
    /// Leaves nothing that was deleted in its files, and removes the copies saved beside them.
    void scrub();

    // In store_file_copy.cpp.
    [[nodiscard]] Position position();
    /// Without a position, the copy is whole.
    [[nodiscard]] Copy copyFor(const std::optional<Position>& other);
    /// Puts the records of a whole copy in the place of all that it holds.
    void writeCopy(std::span<const Record> records);

    /// An Error that names the damage and the way to recover.
    [[nodiscard]] base::Error damaged(const std::string& cause) const;

private:
    void open();
    void readHeader();
    [[nodiscard]] base::Error cannotOpen(const SqliteError& error) const;
    [[nodiscard]] Commit commit(std::int64_t id);
    [[nodiscard]] std::int64_t numberIn(const char* item);
    [[nodiscard]] std::vector<std::string> itemNames();
    void transact(const std::function<void()>& work, bool isOneStatement = false);
    void insert(const Record& record);
    /// Returns the oldest commit that stays.
    std::int64_t trimLog(bool clearsHistory);
    void mark(std::int64_t commit);
    /// Puts a database that was made beside the store in its place.
    void adopt(const std::filesystem::path& draft);

    std::filesystem::path folder_;
    std::size_t history_;
    FolderUse use_;
    std::int64_t format_ = formatVersion;
    base::Descriptor lock_;
    base::Descriptor mark_;
    std::optional<Database> database_;
    std::optional<Statement> insert_;
    std::int64_t first_ = 1;
    std::int64_t last_ = 0;
};

}  // namespace backplane::server
