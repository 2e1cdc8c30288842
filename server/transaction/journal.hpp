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

    /// Commits that come during one sync share the next. `onStored` gets the id, in the order of
    /// ids, and must not throw. Folds the store's log, if it is time.
    Task<> append(Store::Record record, std::function<void(std::int64_t)> onStored);
    void announceCommit(const Client& client, std::int64_t id, const model::Delta& change,
                        const std::vector<Touched>& touched);
    void announceStartup(const Client& client);

private:
    struct Waiter {
        std::function<void(std::int64_t)> onStored;
        Future<std::exception_ptr> done;
    };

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
    bool isFlushing_ = false;
    bool isFolding_ = false;
};

}  // namespace backplane::server
