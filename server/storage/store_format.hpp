#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

namespace backplane::server {

/// What a store is made of: a snapshot, a log of commits and named items. docs/storage.md has the
/// format.
struct StoreFormat {
    static constexpr int formatVersion = 2;
    /// SQLite takes rows of 1,000,000,000 bytes.
    static constexpr std::size_t maxRecordBytes = std::size_t(953) << 20U;

    static constexpr const char* snapshotItem = "snapshot";
    static constexpr const char* snapshotCommitItem = "snapshot-commit";
    static constexpr const char* startupItem = "startup";
    /// The commit to which running returns unless a confirmed commit is confirmed.
    static constexpr const char* unconfirmedItem = "unconfirmed";
    /// The ids of later commits that are no part of the confirmed commit, and so stay.
    static constexpr const char* sparedItem = "unconfirmed-spared";
    /// Stored with a pending commit that persists, and so can move to the other node of a pair.
    static constexpr const char* termsItem = "unconfirmed-terms";
    /// Tells this store from any other but its copies.
    static constexpr const char* identityItem = "identity";
    static constexpr const char* schemaItem = "schema";
    /// With a module's name after it: the card that has given that its first configuration.
    static constexpr const char* seededPrefix = "seeded/";
    static constexpr const char* legacyItem = "legacy";
    /// Made anew whenever a snapshot is written that the log does not lead to.
    static constexpr const char* lineageItem = "lineage";

    struct Commit {
        std::int64_t id = 0;
        std::string info{};  ///< The children of a history entry, as XML.
        std::string redo{};  ///< The edit that makes the change, as Delta writes it.
        std::string undo{};  ///< The edit that takes it back.

        [[nodiscard]] std::size_t size() const { return info.size() + redo.size() + undo.size(); }
    };

    /// An item without a value is removed.
    using Items = std::map<std::string, std::optional<std::string>>;

    /// One write. If its commit has no info, it holds items alone.
    struct Record {
        Commit commit;
        Items items;
        /// For a record with a snapshot: every commit leaves the log, its own too.
        bool clearsHistory = false;

        [[nodiscard]] bool isCommit() const { return !commit.info.empty(); }
        [[nodiscard]] bool hasSnapshot() const { return items.contains(snapshotItem); }
        /// Adds running as it is after commit `last`, or after this record's own commit.
        void setSnapshot(std::string config, std::int64_t last) {
            items[snapshotItem] = std::move(config);
            items[snapshotCommitItem] = std::to_string(isCommit() ? commit.id : last);
        }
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

    /// The items that say that no confirmed commit is pending.
    [[nodiscard]] static Items nothingPending() {
        return {
            {unconfirmedItem, std::nullopt}, {sparedItem, std::nullopt}, {termsItem, std::nullopt}};
    }
};

}  // namespace backplane::server
