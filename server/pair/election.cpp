#include "server/pair/election.hpp"

#include <algorithm>

#include "base/error.hpp"
#include "base/log.hpp"
#include "base/text.hpp"

namespace backplane::server {
namespace {

constexpr const char* leaderKey = "leader";
constexpr const char* rosterKey = "roster";
constexpr std::string_view nodesPrefix = "nodes/";

}  // namespace

Etcd::Entry Election::entry(const std::string& key) const {
    const auto found = entries_.find(key);
    return found != entries_.end() ? found->second : Etcd::Entry();
}

bool Election::hasLeaderKey() const { return lease_ != 0 && entry(leaderKey).lease == lease_; }

std::string Election::otherLeader() const {
    return hasLeaderKey() ? "" : base::printable(entry(leaderKey).value);
}

std::optional<Election::Roster> Election::roster() const {
    if (!entries_.contains(rosterKey)) return std::nullopt;
    const auto facts = Facts::fromLines(entry(rosterKey).value);
    return Roster{std::uint32_t(facts.number("epoch")), facts.text("store"), facts.number("commit"),
                  base::split(facts.text("members"), ' ')};
}

std::map<std::string, Facts> Election::others() const {
    std::map<std::string, Facts> nodes;
    for (const auto& [key, node] : entries_) {
        if (key.starts_with(nodesPrefix))
            nodes[base::printable(key.substr(nodesPrefix.size()))] = Facts::fromLines(node.value);
    }
    nodes.erase(options_.nodeId);
    return nodes;
}

bool Election::holdsLease() {
    const auto lease = etcd_.lease();
    return lease.id == leadsUnder_ && base::Clock::now() < lease.validUntil;
}

Task<bool> Election::run(Etcd::Transaction transaction) {
    const auto asked = etcd_.transact(std::move(transaction));
    auto reply = co_await asked;
    if (!reply.failure.empty()) {
        reply.failure = "etcd cannot be reached: " + base::printable(reply.failure);
        if (failure_.empty() || !hasComplained_) log::warning("{}", reply.failure);
        hasComplained_ = true;
        failure_ = std::move(reply.failure);
        co_return false;
    }
    failure_.clear();
    entries_ = std::move(reply.entries);
    if (entries_.contains(leaderKey)) lastLed_ = base::Clock::now();
    co_return reply.succeeded;
}

Task<bool> Election::announce(std::string facts) {
    const auto key = std::string(nodesPrefix) + options_.nodeId;
    const auto known = entry(key);
    if (known.revision != 0 && known.lease != lease_) {
        const auto endpoint = Facts::fromLines(known.value).text("endpoint");
        // Only one process can listen there, so that was an earlier life of this node.
        if (endpoint == base::printable(options_.replication) && !hasAnnounced_) {
            const auto revoked = etcd_.revoke(known.lease);
            std::ignore = co_await revoked;
            co_return false;
        }
        failure_ = fmt::format("the node at {} has the id {} too; give each its own --node-id",
                               endpoint, options_.nodeId);
        if (!idTakenSince_) idTakenSince_ = base::Clock::now();
        if (!hasAnnounced_ &&
            base::Clock::now() - *idTakenSince_ > std::chrono::seconds(2 * options_.leaseTime + 2))
            throw base::Error(ErrorTag::InUse, failure_);
        co_return false;
    }
    if (known.revision != 0 && known.value == facts) co_return true;
    Etcd::Transaction put;
    put.unchanged[key] = known.revision;
    put.changes.push_back({key, std::move(facts), lease_});
    const bool isPut = co_await run(std::move(put));
    hasAnnounced_ |= isPut;
    co_return isPut;
}

Task<bool> Election::refresh(Claim claim) {
    const bool isRead = co_await run(Etcd::Transaction());
    const auto lease = etcd_.lease();
    if (!isRead) co_return false;
    lease_ = lease.id;
    if (base::Clock::now() >= lease.validUntil) {
        failure_ = "etcd has not granted a lease";
        co_return false;
    }
    Facts own{{"endpoint", options_.replication}, {"warm", flag(claim.isWarm)}};
    // Only the first election compares the stores.
    if (!roster()) own["first"] = flag(true);
    if (!roster() && !claim.isBlank) {
        own["epoch"] = std::to_string(claim.epoch);
        own["commit"] = std::to_string(claim.commit);
    }
    co_return co_await announce(own.toLines());
}

std::string Election::objection(const Claim& claim) const {
    const auto nodes = others();
    const auto known = roster();
    if (!known) {
        const auto ownRank =
            std::tuple(!claim.isBlank, claim.isBlank ? 0 : std::int64_t(claim.epoch), claim.commit);
        for (const auto& [id, node] : nodes) {
            if (std::tuple(node.has("commit"), node.number("epoch"), node.number("commit")) >
                ownRank)
                return "node " + id + " has the later store, and is to be the active one";
        }
        const bool hasSpoken =
            std::ranges::any_of(nodes, [](const auto& node) { return node.second.has("first"); });
        return claim.epoch == 0 || hasSpoken
                   ? ""
                   : "etcd has no record of this pair, so the other node may have later commits; "
                     "start it, or run: backplane promote --force";
    }
    const auto isMember = [&](const std::string& id) {
        return std::ranges::count(known->members, id) != 0;
    };
    if (!known->store.empty() && known->store != claim.store && !claim.isBlank)
        return "its store is not that of the pair " + options_.name +
               "; move it aside, or make it so with: backplane promote --force";
    if (!isMember(options_.nodeId) || claim.commit < known->commit ||
        (!known->store.empty() && known->store != claim.store)) {
        return fmt::format(
            "no node is active, and this one may lack acknowledged commits; start node {}, or give "
            "those up with: backplane promote --force",
            base::join(known->members, " or "));
    }
    // One that has run all along takes over without what a restart does to running.
    for (const auto& [id, node] : nodes) {
        if (!claim.isWarm && node.has("warm") && isMember(id) &&
            base::Clock::now() - lastLed_ < std::chrono::seconds(2 * options_.leaseTime))
            return "node " + id + " is about to take over";
    }
    return "";
}

Task<bool> Election::lead(Roster roster) {
    const Facts facts{{"epoch", std::to_string(roster.epoch)},
                      {"store", roster.store},
                      {"commit", std::to_string(roster.commit)},
                      {"members", base::join(roster.members, " ")}};
    Etcd::Transaction change;
    for (const auto* key : {leaderKey, rosterKey}) change.unchanged[key] = entry(key).revision;
    change.changes.push_back({leaderKey, options_.nodeId, lease_});
    change.changes.push_back({rosterKey, facts.toLines()});
    if (!otherLeader().empty() || lease_ == 0) co_return false;
    const bool leads = co_await run(std::move(change));
    if (leads) leadsUnder_ = lease_;
    co_return leads;
}

Task<bool> Election::resign() {
    leadsUnder_ = 0;
    if (!hasLeaderKey()) co_return true;
    Etcd::Transaction change;
    change.unchanged[leaderKey] = entry(leaderKey).revision;
    change.changes.push_back({leaderKey, std::nullopt});
    co_return co_await run(std::move(change));
}

}  // namespace backplane::server
