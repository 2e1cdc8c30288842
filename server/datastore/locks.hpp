#pragma once

#include <map>

#include "server/access/permissions.hpp"
#include "server/datastore/datastore.hpp"
#include "server/datastore/open_writes.hpp"
#include "server/datastore/turns.hpp"
#include "server/runtime/client.hpp"
#include "server/service/subscription.hpp"

namespace backplane::server {

/// A confirmed commit that waits for its confirmation (RFC 6241 section 8.4).
struct PendingCommit {
    /// It belongs to the session that made it. One that was made without a session belongs to its
    /// user, on any protocol.
    [[nodiscard]] bool isOwnedBy(const Client& client) const {
        if (owner.session) return client.session == owner.session;
        return client.user == owner.user && !client.isCard() && !client.isServer() &&
               !owner.isServer();
    }
    /// Whoever made a commit that persists, and has no session, must name it to add to it.
    [[nodiscard]] bool allowsEditsOf(const Client& client) const {
        return isOwnedBy(client) && (owner.session || !persistId);
    }

    std::int64_t base;  ///< The commit to go back to.
    Client owner;
    std::optional<std::string> persistId;
    std::string serial;  ///< Changes with each follow-up.
    base::Clock::time_point due{};
    std::size_t laterCommits = 0;  ///< Those that have been added to it since.
};

/// Who may write: the turns, the locks of RFC 6241 section 7.5, the partial locks of RFC 5717 on
/// running, and a pending confirmed commit.
class Locks {
public:
    explicit Locks(base::Loop& loop)
        : turns(loop), openWrites(loop), startupTurn(loop), pendingCommitEnded(loop) {}

    /// Changes whenever the pending confirmed commit does, or what its undo must take back. Empty
    /// if there is none.
    [[nodiscard]] std::string pendingSerial() const {
        return pendingCommit
                   ? pendingCommit->serial + "+" + std::to_string(pendingCommit->laterCommits)
                   : "";
    }
    /// Held by whoever must see the datastores between changes: nothing else writes meanwhile.
    Task<Turns::Turn> takeTurn() { return turns.take(Turns::everything()); }

    void lock(Target target, SessionId session);
    void unlock(Target target, SessionId session);
    /// Returns the lock's id.
    std::uint32_t lockNodes(SessionId session, std::vector<std::string> selects,
                            const model::NodeSet& nodes);
    void unlockNodes(SessionId session, std::uint32_t id);
    void release(SessionId session);

    [[nodiscard]] std::optional<SessionId> holder(Target target) const;
    [[nodiscard]] bool isHeldBy(Target target, const Client& client) const {
        return client.session && holder(target) == client.session;
    }
    /// Call it before reading a datastore. If the client has locked that, this waits for the open
    /// writes that change what the filter selects.
    Task<> awaitWritesBeforeLock(const Client& client, Target source, const model::Schema& schema,
                                 const Filter& filter);
    [[nodiscard]] std::set<std::uint32_t> holders() const;
    [[nodiscard]] bool any() const { return !global_.empty() || !partial_.empty(); }
    [[nodiscard]] bool anyPartial() const { return !partial_.empty(); }
    /// These throw in-use.
    void requireWritable(Target target, const Client& client) const;
    void requireWritable(const model::Delta& change, const Client& client) const;
    /// Takes deleted nodes out of their partial locks.
    void prune(const model::Tree& running);
    /// The <locks> container of RFC 6022, or nothing.
    [[nodiscard]] std::string xml(Target target, const Permissions& permissions) const;
    /// The children of /activity that say who holds what.
    [[nodiscard]] std::string activityXml(const Client& client) const;

    Turns turns;
    OpenWrites openWrites;
    Mutex startupTurn;  ///< Held from printing startup to storing it, so that none lacks a commit.
    std::optional<PendingCommit> pendingCommit;
    Condition pendingCommitEnded;
    bool isResetting = false;  ///< From the commit of a factory reset to its reply.

private:
    struct Lock {
        SessionId session;
        base::Time since = base::now();
        std::vector<std::string> selects{};
        std::map<std::string, model::Path> nodes{};
    };

    /// Another session that holds the node, one above it or, with `below`, one below it.
    [[nodiscard]] std::optional<SessionId> rival(const model::Node& node,
                                                 std::optional<SessionId> session,
                                                 bool below) const;

    std::map<Target, Lock> global_;
    std::map<std::uint32_t, Lock> partial_;
    std::uint32_t lastId_ = 0;
};

[[nodiscard]] base::Error lockDenied(const std::string& message, SessionId session);

}  // namespace backplane::server
