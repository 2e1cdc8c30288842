#pragma once

#include "server/access/audit.hpp"
#include "server/access/permissions.hpp"
#include "server/bus/bus.hpp"
#include "server/datastore/catalog.hpp"
#include "server/datastore/locks.hpp"
#include "server/events/events.hpp"

namespace backplane::server {

/// A confirmed commit that waits for its confirmation (RFC 6241 section 8.4).
struct PendingCommit {
    std::int64_t base;  ///< The commit to go back to.
    Client owner;
    std::optional<std::string> persistId;
    std::string serial;  ///< Changes with each follow-up.
};

/// What all parts of the server share, below the protocols. Only the loop's thread touches it.
struct Core {
    /// Returns the children of its top-level state node, as XML.
    using StateProvider = std::function<std::string(const model::Selection&, const Client&)>;
    /// Serves an rpc or action, given its checked input. Returns the output's children, as XML.
    using Handler = std::function<Task<std::string>(const Client&, const model::Node& input)>;

    Core(const Options& given, Store& opened, TreePtr running);
    Core(const Core&) = delete;
    Core& operator=(const Core&) = delete;
    ~Core() { tasks.clear(); }

    [[nodiscard]] const model::Schema& schema() const { return *datastore.schema(); }
    /// Unique, also across restarts.
    [[nodiscard]] std::string newTransactionId() {
        return runId_ + std::to_string(++transactions_);
    }

    const Options& options;
    Store& store;
    ycontrol::Loop loop;
    Metrics metrics;
    Catalog catalog;
    Datastore datastore;
    Locks locks;
    AccessControl access;
    AuditLog audit;
    Bus bus;
    Events events;
    /// Held by whoever changes the datastores, or must see them between changes.
    Mutex writing{loop};
    std::set<const model::SchemaNode*> skippedLeafrefs;
    std::optional<PendingCommit> pendingCommit;
    ycontrol::Timer confirmTimer{loop};
    bool isStopping = false;
    /// These two are keyed by schema path.
    std::map<std::string, StateProvider> providers;
    std::map<std::string, Handler> handlers;
    std::function<void(const Client&)> onSchemaChange;
    unsigned bundlesLoading = 0;
    std::map<std::string, std::string>
        bundleErrors;  ///< Why each bundle being loaded has no modules yet.
    Tasks tasks{loop};

private:
    std::string runId_ = ycontrol::randomToken().substr(0, 6) + "-";
    std::uint64_t transactions_ = 0;
};

}  // namespace backplane::server
