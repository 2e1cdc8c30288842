#pragma once

#include "server/access/audit.hpp"
#include "server/datastore/turns.hpp"
#include "server/events/events.hpp"
#include "server/runtime/runtime.hpp"
#include "server/service/builtins.hpp"
#include "server/service/write.hpp"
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

    /// These two return a ticket. Call them in the order of the writes to this node's store.
    virtual std::uint64_t send(std::span<const Store::Record> records) = 0;
    virtual std::uint64_t sendEverything() = 0;
    /// Waits until whichever node is active next will agree with this one on that write, which
    /// may have failed here. False if that cannot be made sure of.
    virtual Task<bool> settle(std::uint64_t ticket, bool isWritten) = 0;
};

/// Stores commits, and tells the audit log and the subscribers.
class Journal {
public:
    Journal(Runtime& runtime, Store& store, Datastore& datastore, Turns& turns, AuditLog& audit,
            Events& events, const Builtins& builtins)
        : runtime_(runtime),
          store_(store),
          datastore_(datastore),
          turns_(turns),
          audit_(audit),
          events_(events),
          builtins_(builtins) {}

    /// Records that come during one sync share the next. `onStored` gets the id, in the order of
    /// ids, and must not throw. Returns false if it is stored here, but the pair may yet lose it.
    Task<bool> append(Store::Record record, std::function<void(std::int64_t)> onStored);
    Task<bool> put(Store::Items items);
    /// Stores them at once, and does not wait for a standby.
    void note(Store::Items items);
    /// Follows a change to the store that no record describes. The result is as above.
    Task<bool> share();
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
        std::function<void(std::int64_t)> onStored;
        Future<Outcome> done;
    };

    Task<Outcome> write(std::shared_ptr<const std::vector<Store::Record>> records, bool isSmall);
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
    std::vector<Store::Record> records_;  ///< For the next sync, each with its waiter.
    std::vector<Waiter> waiters_;
    std::optional<base::Clock::time_point> writeIsDue_;
    bool isFlushing_ = false;
    bool isFolding_ = false;
};

}  // namespace backplane::server
