#pragma once

// A pair has these keys in etcd:
//   leader     the node that may write, for as long as its lease lasts;
//   roster     the epoch, the store, and the set of nodes that hold every acknowledged commit;
//   nodes/ID   where a running node is, under its lease.
// Each change to the first two depends on the revisions of both. So one that comes late, from a
// node that has lost its lease or has moved on, fails.

#include "server/etcd/etcd.hpp"
#include "server/pair/facts.hpp"

namespace backplane::server {

/// One node's view of those keys, and its changes to them. One call runs at a time.
class Election {
public:
    struct Roster {
        std::uint32_t epoch = 0;
        std::string store{};
        std::int64_t commit = 0;  ///< Every member has this one.
        std::vector<std::string> members{};
    };
    /// What this node's claim to the role rests on.
    struct Claim {
        std::uint32_t epoch;
        std::string store;
        std::int64_t commit;
        bool isBlank;
        bool isWarm;
    };

    Election(base::Loop& loop, const Options& options)
        : options_(options.pair), etcd_(loop, options) {}

    /// Reads the keys, and keeps this node's own. False unless all that worked. Throws an Error if
    /// the id is another node's.
    Task<bool> refresh(Claim claim);
    /// Why this node should not take over now that nobody leads; empty if it should.
    [[nodiscard]] std::string objection(const Claim& claim) const;
    /// Becomes or stays the leader, with that roster. False if that is not known to have worked.
    Task<bool> lead(Roster roster);
    Task<bool> resign();
    /// True while the lease under which it last led must still be alive.
    [[nodiscard]] bool holdsLease();

    /// Empty if there is none, or if it is this process.
    [[nodiscard]] std::string otherLeader() const;
    [[nodiscard]] bool hasLeaderKey() const;
    [[nodiscard]] std::optional<Roster> roster() const;
    /// The other nodes that run, by id.
    [[nodiscard]] std::map<std::string, Facts> others() const;
    /// Why the last call failed.
    [[nodiscard]] const std::string& failure() const { return failure_; }

private:
    [[nodiscard]] Etcd::Entry entry(const std::string& key) const;
    Task<bool> run(Etcd::Transaction transaction);
    Task<bool> announce(std::string facts);

    const Options::Pair& options_;
    Etcd etcd_;
    std::map<std::string, Etcd::Entry> entries_;
    std::int64_t lease_ = 0;       ///< As of the last refresh.
    std::int64_t leadsUnder_ = 0;  ///< That of the last lead() that worked.
    bool hasAnnounced_ = false;
    bool hasComplained_ = false;
    std::optional<base::Clock::time_point> idTakenSince_;
    base::Clock::time_point lastLed_ = base::Clock::now();  ///< By anybody, as far as it knows.
    std::string failure_ = "etcd has not answered yet";
};

}  // namespace backplane::server
