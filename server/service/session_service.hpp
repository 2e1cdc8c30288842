#pragma once

#include "model/tree/print.hpp"
#include "server/runtime/client.hpp"
#include "server/runtime/task.hpp"
#include "server/service/target.hpp"

namespace backplane::server {

/// The text of a startup that was deleted. It reads as empty.
constexpr const char* deletedStartup = "<!--deleted-->";

/// What only a protocol with sessions needs beside Service: locks, and whole datastores.
class SessionService {
public:
    struct PartialLock {
        std::uint32_t id = 0;
        std::vector<model::Path> nodes{};
    };

    virtual ~SessionService() = default;

    virtual Task<> lock(Client client, Target target) = 0;
    virtual Task<> unlock(Client client, Target target) = 0;
    /// The children of `selects` hold XPath, which is compiled only when the turn has come.
    virtual Task<PartialLock> lockNodes(Client client, const model::Element* selects) = 0;
    virtual void unlockNodes(const Client& client, std::uint32_t id) = 0;
    /// The <locks> container of RFC 6022, or nothing.
    [[nodiscard]] virtual std::string locksXml(Target target, const Client& client) const = 0;

    virtual Task<> discardChanges(Client client) = 0;
    /// For a private candidate. The mode is a resolution-mode.
    virtual Task<> update(Client client, std::string mode) = 0;
    virtual void deleteCandidate(const Client& client) = 0;
    virtual Task<> cancelCommit(Client client, std::optional<std::string> persistId) = 0;
    /// What the client may read of a datastore, as top-level elements, with its passwords.
    virtual Task<std::string> configText(Client client, Target source,
                                         model::Defaults defaults) = 0;
    /// Without `text`, running is copied.
    virtual Task<> replaceStartup(Client client, std::optional<std::string> text) = 0;

    /// Releases what a session that has ended holds, and undoes what does not outlive it.
    virtual void release(const Client& client) = 0;
    /// Ends after all writes that are waiting now, those of release() included.
    virtual Task<> awaitEarlierWrites() = 0;

    /// Writes to the audit log.
    virtual void record(const Client& client, std::string_view event, std::string_view subject) = 0;
    /// Sends a notification of the server's own, whose content is XML.
    virtual void publish(std::string_view module, std::string_view name, std::string content) = 0;
};

}  // namespace backplane::server
