// What operators see of a pair, and do to it.

#include <fmt/core.h>

#include "base/escape.hpp"
#include "server/pair/pair.hpp"

namespace backplane::server {

using namespace std::chrono_literals;
using base::Error;

PairStatus::Node Pair::otherNode() const {
    const auto running = election_ ? election_->others() : std::map<std::string, Facts>();
    const auto* hello = feeder_.other();
    const auto endpointOf = [&](const std::string& id) {
        if (!election_) return base::printable(options_.peer);
        return running.contains(id) ? running.at(id).text("endpoint") : "";
    };
    if (const auto active = activeNode(); !active.empty())
        return {active, "active", endpointOf(active)};
    if (hello != nullptr) {
        return {hello->id,
                feeder_.isSynchronized() ? "in-step"
                : feeder_.isCatchingUp() ? "catching-up"
                                         : "waiting",
                hello->endpoint};
    }
    if (!running.empty() && election_ && election_->failure().empty())
        return {running.begin()->first, "waiting", running.begin()->second.text("endpoint")};
    auto id = !lastOther_.id.empty() ? lastOther_.id : follower_.offer().id;
    if (const auto roster = election_ ? election_->roster() : std::nullopt) {
        for (const auto& member : roster->members) id = member != options_.nodeId ? member : id;
    }
    return {id, "unreachable", endpointOf(id)};
}

PairStatus Pair::status() const {
    using Stage = Follower::Stage;
    const auto stage = follower_.stage();
    const bool follows = role_ == Role::Standby;
    PairStatus status;
    status.isActive = role_ == Role::Active;
    status.isSynchronized = follows ? stage == Stage::InStep : feeder_.isSynchronized();
    status.epoch = follows ? claim().epoch : epoch_;
    status.hasEtcd = election_.has_value();
    const char* state = stage == Stage::InStep       ? "in-step"
                        : stage == Stage::CatchingUp ? "catching-up"
                                                     : "waiting";
    if (leads()) state = status.isActive ? "active" : "taking-over";
    if (role_ == Role::CutOff) state = "cut-off";
    status.nodes.push_back({options_.nodeId, state, base::printable(options_.replication)});
    if (auto other = otherNode(); !other.id.empty()) status.nodes.push_back(std::move(other));
    const bool lacksAnActive = follows && !election_ && activeNode().empty();
    for (const auto& problem :
         {election_ ? election_->failure() : "", objection_, follows ? follower_.problem() : "",
          follows && !status.isSynchronized ? lastFailure_ : "",
          status.isSynchronized ? "" : feeder_.problem(),
          std::string(lacksAnActive ? "no node is known to be active; see backplane promote"
                                    : "")}) {
        if (status.problem.empty()) status.problem = base::printable(problem);
    }
    return status;
}

Task<std::string> Pair::switchover(Client client) {
    std::string successor;
    {
        requireActive(client);
        const auto turn = co_await parts_.locks.takeTurn();
        co_await duty_.requireQuiet();
        const auto guard = co_await steering_.lock();
        requireActive(client);
        if (!feeder_.isSynchronized()) {
            const auto& why = feeder_.problem();
            throw Error(ErrorTag::OperationFailed,
                        "no standby is in step" + (why.empty() ? "" : ", since " + why));
        }
        successor = feeder_.other()->id;
        if (election_ && !election_->others().contains(successor))
            throw Error(ErrorTag::OperationFailed, "node " + successor + " cannot reach etcd");
        handOver(fmt::format("{} hands over to node {}", client.user, successor));
        if (election_) std::ignore = co_await election_->resign();
    }
    const auto deadline =
        base::Clock::now() + 2 * leaseTime() + base::seconds(parts_.options.subsysTimeout);
    const auto offers = follower_.offer().epoch;
    // The other node makes its offer once it takes writes, even one that this node cannot take.
    while (follower_.offer().epoch == offers) {
        if (leads() || base::Clock::now() > deadline) {
            throw Error(ErrorTag::OperationFailed,
                        fmt::format("node {} {}; see backplane status", successor,
                                    leads() ? "did not take over" : "does not take writes yet"));
        }
        co_await parts_.runtime.tasks.sleep(2ms);
    }
    co_return base::xmlLeaf("active-node", successor);
}

/// Why only --force should make this node active; empty if nothing speaks against it.
std::string Pair::objectionToPromotion() const {
    const auto own = claim();
    if (election_) return election_->objection(own);
    const std::string way = "; --force makes this node active all the same";
    if (const auto active = activeNode(); !active.empty())
        return fmt::format("node {} is active, so run backplane switchover there{}", active, way);
    if (const auto* other = feeder_.other();
        other != nullptr && !other->isBlank &&
        (own.isBlank ||
         std::pair(other->epoch, other->commit) > std::pair(std::int64_t(own.epoch), own.commit)))
        return fmt::format("node {} has the later store, so promote that{}", other->id, way);
    if (const auto* other = feeder_.other(); other != nullptr && other->isWarm && !own.isWarm &&
                                             other->store == own.store &&
                                             other->commit == own.commit)
        return fmt::format("node {} has run all along, so promote that{}", other->id, way);
    if (follower_.isBehind() && feeder_.other() == nullptr)
        return "this node was not in step, and may lack acknowledged commits" + way;
    return "";
}

Task<std::string> Pair::promote(bool isForced) {
    {
        const auto guard = co_await steering_.lock();
        if (election_ && !leads()) {
            const bool isFresh = co_await election_->refresh(claim());
            if (!isFresh)
                throw Error(ErrorTag::OperationFailed,
                            "a promotion needs etcd: " + election_->failure());
            if (const auto leader = election_->otherLeader(); !leader.empty()) {
                throw Error(
                    ErrorTag::InUse,
                    "node " + leader + " is active; run backplane switchover there, or stop it");
            }
        }
        if (role_ == Role::Standby) {
            if (const auto why = objectionToPromotion(); !why.empty() && !isForced)
                throw Error(ErrorTag::OperationFailed, why);
            std::ignore = co_await takeOver(std::vector<std::string>());
        }
    }
    while (role_ == Role::Rising) co_await parts_.runtime.tasks.sleep(2ms);
    if (role_ == Role::Active) co_return "";
    throw Error(ErrorTag::OperationFailed,
                fmt::format("node {} did not become active{}{}", options_.nodeId,
                            lastFailure_.empty() ? "; try again" : ": ", lastFailure_));
}

}  // namespace backplane::server
