#pragma once

#include "server/netconf/session.hpp"

namespace backplane::server {

/// One NETCONF request being served. Its parameters are found by name, in any namespace.
struct Rpc {
    Session& session;
    const Options& options;
    Service& service;
    SessionService& sessionService;
    const Client& client;
    const model::Element& operation;
    const model::Element& envelope;
    std::string& data;  ///< What a read has printed and not yet sent.
    const model::SchemaPtr modules = service.schemaPtr();
    const model::SchemaNode* schema = nullptr;

    [[nodiscard]] const model::Element* find(std::string_view name) const {
        return operation.child(name);
    }
    /// Throws missing-element.
    [[nodiscard]] const model::Element& need(std::string_view name) const;
    /// A leaf's value in canonical form, checked against its type.
    [[nodiscard]] std::optional<std::string> value(std::string_view name) const;
    [[nodiscard]] std::vector<std::string> values(std::string_view name) const;
    /// The one child of <source> or <target>, which must be among the space-separated `allowed`.
    [[nodiscard]] const model::Element& choice(std::string_view name,
                                               std::string_view allowed) const;
    /// The datastore that such a child names, also as a <datastore> of RFC 8526.
    [[nodiscard]] Target targetOf(const model::Element& named) const;
    /// The name of the identity in a <datastore>.
    [[nodiscard]] std::string datastoreOf(const model::Element& element) const;
    [[nodiscard]] Filter filter() const;
    [[nodiscard]] Task<> inSlices(std::function<void()> work) const {
        return session.sessions.runtime.slices.run({}, std::move(work));
    }
};

[[nodiscard]] base::Error badParameter(ErrorTag tag, std::string_view name, std::string message);

/// Returns the content of the reply, after `data`; none at all means <ok/>.
Task<std::string> execute(Rpc& rpc);

using RpcHandler = Task<std::string>(Rpc& rpc);

// In read_operations.cpp.
RpcHandler get, getConfig, getData, getSchema, createSubscription;
// In write_operations.cpp.
RpcHandler editConfig, editData, copyConfig, deleteConfig, validate, commit, cancelCommit,
    discardChanges, update;
// In session_operations.cpp.
RpcHandler lock, unlock, partialLock, partialUnlock, closeSession, killSession, getMySession,
    setMySession;

}  // namespace backplane::server
