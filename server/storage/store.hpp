#pragma once

#include "server/runtime/disk_thread.hpp"
#include "server/storage/store_file.hpp"

namespace backplane::server {

/// The store as the event loop sees it. The items and the history are held in memory, so reading
/// them never waits. All work on the file runs on the disk thread, in the order of the calls.
/// Only the Journal writes.
class Store : public StoreFormat {
public:
    using Records = std::shared_ptr<const std::vector<Record>>;

    /// From here on, nothing else may use the file.
    Store(DiskThread& disk, StoreFile& file, std::size_t history)
        : disk_(disk),
          file_(file),
          folder_(file.folder()),
          history_(history),
          state_(file.summarize()) {}

    [[nodiscard]] const std::filesystem::path& folder() const { return folder_; }
    /// Any item but the snapshot and the schema. Null if there is none. The text never changes.
    [[nodiscard]] std::shared_ptr<const std::string> find(const std::string& name) const;
    /// A copy of the item's text.
    [[nodiscard]] std::optional<std::string> get(const std::string& name) const;
    /// The items whose names start with the prefix, by the rest of their names.
    [[nodiscard]] std::map<std::string, std::string> getAll(const std::string& prefix) const;
    [[nodiscard]] std::vector<std::string> itemNames() const;
    /// Empty until the store is first served.
    [[nodiscard]] std::string identity() const { return get(identityItem).value_or(""); }
    [[nodiscard]] bool hasEmptySnapshot() const { return state_.snapshotBytes == 0; }

    [[nodiscard]] std::int64_t lastCommit() const { return state_.lastCommit; }
    /// The oldest commit that the history shows.
    [[nodiscard]] std::int64_t firstCommit() const {
        return lastCommit() + 1 - std::ssize(state_.history);
    }
    /// Visits the id and info of each commit in the history from `first` on.
    void listCommits(std::int64_t first,
                     const std::function<void(std::int64_t, std::string_view)>& visit) const;

    /// True if that many bytes of edits surely leave the configuration within `capacity`.
    [[nodiscard]] bool hasRoom(std::size_t bytes, std::size_t capacity) const {
        return state_.configBound + bytes <= capacity;
    }
    /// Throws a too-big Error unless the log can take the commit, and a snapshot of at most
    /// `capacity` bytes the configuration that follows. Sizes are measured only near the limit.
    void requireRoom(const Commit& commit, std::size_t capacity,
                     const std::function<std::size_t()>& sizeBefore,
                     const std::function<std::size_t()>& sizeAfter);

    // These read the file, and so wait for the writes ahead of them.
    Task<std::vector<Commit>> commits(std::int64_t first, std::int64_t last);
    Task<Position> position();
    /// `encode` runs on the disk thread. Without a position, the copy is whole.
    Task<std::string> copyFor(std::optional<Position> other,
                              std::function<std::string(const Copy&)> encode);

private:
    friend class Journal;

    /// Writes the records to the file. Readers see none of it before note().
    Task<> write(Records records);
    void note(const Record& record);
    /// Puts a whole copy in the place of the file's content, and of what readers see.
    Task<> replace(Records records);
    Task<> scrub();

    /// True once the log has outgrown the snapshot.
    [[nodiscard]] bool wantsFold() const;
    /// Call it as running is printed for fold(). If that fails, the log must grow again first.
    void beginFold() { state_.logBytes = 0; }
    /// Replaces the snapshot by running as it was after commit `base`.
    Task<> fold(std::string config, std::int64_t base);

    template <class Result>
    Task<Result> onDisk(std::function<Result(StoreFile&)> work);
    void trimHistory();

    DiskThread& disk_;
    StoreFile& file_;
    std::filesystem::path folder_;
    std::size_t history_;
    StoreFile::Summary state_;
    std::int64_t firstInFile_ = 0;  ///< As of the last write.
};

}  // namespace backplane::server
