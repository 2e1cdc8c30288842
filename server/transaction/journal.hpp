#pragma once

#include "server/access/audit.hpp"
#include "server/events/events.hpp"
#include "server/runtime/runtime.hpp"
#include "server/service/write.hpp"
#include "server/transaction/phases.hpp"

namespace backplane::server {

/// The children of a commit's entry in /history, less its id.
[[nodiscard]] std::string describeCommit(const Write& request, const Phases& phases,
                                         const std::vector<SubsystemPtr>& absent,
                                         base::Duration took);

/// Tells the audit log and the subscribers of a change that is stored.
class Journal {
public:
    Journal(Runtime& runtime, Store& store, Datastore& datastore, AuditLog& audit, Events& events)
        : runtime_(runtime), store_(store), datastore_(datastore), audit_(audit), events_(events) {}

    /// Also folds the store's log, if it is time.
    void announceCommit(const Client& client, std::int64_t id, const std::vector<Touched>& touched);
    void announceStartup(const Client& client);

private:
    Task<> fold();
    void publishChange(const Client& client, const char* datastore,
                       const std::vector<Touched>& touched);

    Runtime& runtime_;
    Store& store_;
    Datastore& datastore_;
    AuditLog& audit_;
    Events& events_;
};

}  // namespace backplane::server
