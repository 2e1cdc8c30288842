#pragma once

#include "server/access/audit.hpp"
#include "server/datastore/turns.hpp"
#include "server/events/events.hpp"
#include "server/runtime/runtime.hpp"
#include "server/service/builtins.hpp"
#include "server/service/write.hpp"
#include "server/storage/store.hpp"
#include "server/transaction/phases.hpp"

namespace backplane::server {

/// The children of a commit's entry in /history, less its id.
[[nodiscard]] std::string describeCommit(const Write& request, const Phases& phases,
                                         const std::vector<SubsystemPtr>& absent,
                                         base::Duration took);

/// The other node of a pair, as the journal sees it.
class Standby {
public:
    virtual ~Standby() = default;

    /// False if it would undo, with a confirmed commit, the commits that are no part of that.
    [[nodiscard]] virtual bool sparesCommits() const = 0;
    /// These two return a ticket. Call them in the order of the writes to this node's store.
    virtual std::uint64_t send(std::span<const Store::Record> records) = 0;
    virtual std::uint64_t sendEverything() = 0;
    /// Waits until whichever node is active next will agree with this one on that write, which
    /// may have failed here. False if that cannot be made sure of.
    virtual Task<bool> settle(std::uint64_t ticket, bool isWritten) = 0;
};

/// The only writer of the store. It also tells the audit log and the subscribers of commits.
class Journal {
public:
    /// Adds items to a record whose turn has come, and whose commit has its id. `last` is the
    /// commit before it. The items of all earlier records are in the store by then.
    using Extras = std::function<void(Store::Record& record, std::int64_t last)>;

    struct Entry {
        Store::Commit commit{};  ///< Without info, there is no commit.
        Extras extras{};
        /// Runs at the commit point, in the order of the ids. If it throws, the server stops.
        std::function<void(std::int64_t id)> onStored{};
    };

    Journal(Runtime& runtime, Store& store, Datastore& datastore, Turns& turns, AuditLog& audit,
            Events& events, const Builtins& builtins)
        : runtime_(runtime),
          store_(store),
          datastore_(datastore),
          turns_(turns),
          audit_(audit),
          events_(events),
          builtins_(builtins) {}

    /// Entries that come during one sync share the next. Returns false if the entry is stored here,
    /// but the pair may yet lose it. A record with a snapshot reaches the standby as a whole copy.
    Task<bool> append(Entry entry);
    Task<bool> put(Store::Items items);
    /// Stores the items here, and then sends them to the standby without waiting for it.
    Task<> putLocally(Store::Items items);
    /// Starts putLocally(), unless the store has these items already. A failure goes to the log.
    void note(Store::Items items);

    /// On a standby: stores what the active node has sent.
    Task<> appendCopied(Store::Records records);
    Task<> replaceByCopy(Store::Records records) { return store_.replace(std::move(records)); }

    /// Leaves nothing that was deleted in the data folder.
    Task<> scrub() { return store_.scrub(); }
    void foldIfDue();
    /// True if the disk has been at one write for `limit`, and a second for each megabyte.
    [[nodiscard]] bool isStalled(base::Duration limit) const {
        return writeIsDue_ && base::Clock::now() > *writeIsDue_ + limit;
    }
    void announceCommit(const Client& client, std::int64_t id, const model::Delta& change,
                        const std::vector<Touched>& touched);
    /// For a change that the other node of a pair has made.
    void announceCopied(const model::Delta& change, const std::vector<Touched>& touched);
    void announceStartup(const Client& client);

    Standby* standby = nullptr;

private:
    struct Outcome {
        std::exception_ptr failure;
        bool isSafe = true;
    };
    struct Waiter {
        Entry entry;
        Store::Items localItems;  ///< Of putLocally(), in place of an entry.
        Future<Outcome> done;
    };
    /// What one sync writes: a record for each waiter.
    struct Batch {
        std::vector<Waiter> waiters;
        std::shared_ptr<std::vector<Store::Record>> records =
            std::make_shared<std::vector<Store::Record>>();
        bool isLocal = true;
    };

    Task<bool> enqueue(Entry entry, Store::Items localItems);
    Task<> putOrLog(Store::Items items);
    Batch nextBatch() noexcept;
    Task<Outcome> write(const Batch& batch);
    void finish(const Batch& batch, const Outcome& outcome) noexcept;
    Task<> flush();
    Task<> fold();
    void publishChange(const Client& client, const char* datastore,
                       const std::vector<Touched>& touched);

    Runtime& runtime_;
    Store& store_;
    Datastore& datastore_;
    Turns& turns_;
    AuditLog& audit_;
    Events& events_;
    const Builtins& builtins_;
    std::deque<Waiter> waiters_;
    std::optional<base::Clock::time_point> writeIsDue_;
    bool isFlushing_ = false;
    bool isFolding_ = false;
};

}  // namespace backplane::server
