#pragma once

#include "model/validation/message.hpp"
#include "server/access/permissions.hpp"
#include "server/runtime/task.hpp"
#include "server/service/read.hpp"
#include "server/service/write.hpp"

namespace backplane::server {

using model::Standalone;

/// How a protocol reads, writes, calls and subscribes. Each call runs on the loop's thread, applies
/// the client's access rights, and throws an Error or Errors that are fit for that client's eyes.
class Service {
public:
    struct Version {
        base::Time modified;
        std::int64_t lastCommit;
        bool isUnconfirmed;  ///< A confirmed commit is pending.
    };
    struct Stream {
        std::string name;
        base::Time logCreated;
    };

    virtual ~Service() = default;

    /// It changes when modules are loaded. A request keeps the one that it was read with.
    [[nodiscard]] virtual const model::SchemaPtr& schemaPtr() const = 0;
    [[nodiscard]] const model::Schema& schema() const { return *schemaPtr(); }
    [[nodiscard]] virtual Version versionOf(Target target) const = 0;
    [[nodiscard]] virtual PermissionsPtr permissionsOf(const Client& client) = 0;

    /// Gathers what the filter needs, then calls `print` once on committed data.
    virtual Task<> read(Read request, Printer print) = 0;
    /// True if what a read gives at or below the node can change with no commit or publication.
    [[nodiscard]] virtual bool changesUnannounced(const model::SchemaNode& node) const = 0;
    virtual Task<> write(Write request) = 0;

    /// Runs an rpc or action, and returns its checked output. The children of `input`, which may
    /// be null, are its arguments.
    virtual Task<Standalone> call(Client client, model::Path path, const model::Element* input) = 0;
    /// False for an rpc that only a NETCONF session can serve.
    [[nodiscard]] virtual bool canCall(const model::SchemaNode& operation) const = 0;
    /// Throws access-denied unless the client may run an operation that its protocol serves itself.
    virtual void requireExec(const Client& client, const model::Path& path) = 0;

    [[nodiscard]] virtual std::vector<Stream> streams() const = 0;
    /// Throws if the subscription is not possible.
    virtual void check(const Subscription& subscription) const = 0;
    /// Replays at once, then delivers for as long as the result lives.
    [[nodiscard]] virtual std::shared_ptr<void> subscribe(Subscription subscription) = 0;
};

}  // namespace backplane::server
