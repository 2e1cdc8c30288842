#include "server/pair/pair.hpp"

#include <algorithm>

#include "base/escape.hpp"
#include "base/log.hpp"

namespace backplane::server {
namespace {

using namespace std::chrono_literals;

constexpr auto pollInterval = 100ms;
/// No pair gets there by itself, and an epoch above it would leave too few to follow.
constexpr std::uint32_t maxEpoch = 1U << 31U;

}  // namespace

Pair::Pair(const Parts& parts, std::vector<std::string> endpoints,
           std::function<void(std::string)> fail)
    : parts_(parts),
      options_(parts.options.pair),
      fail_(std::move(fail)),
      steering_(parts.runtime.loop),
      duty_(parts, std::move(endpoints)),
      replica_(parts),
      command_(options_),
      feeder_(
          parts.runtime, parts.options, parts.store,
          {[this] { return stillLeads(); }, [this](const notes::Hello& other) { meet(other); },
           [this] { return parts_.catalog.items(parts_.datastore.schema()); }, [this] { wake(); }}),
      follower_(parts.runtime, parts.options, replica_,
                {[this] { return hello(); }, [this] { wake(); },
                 [this](const notes::Bye& farewell) {
                     cardsHandedOver_ = base::split(farewell.cards, ' ');
                     isHandedOver_ = true;
                     wake();
                 }}) {
    if (options_.peer.empty()) {
        election_.emplace(parts.runtime.loop, parts.options);
    } else {
        ycontrol::checkEndpoint(options_.peer, replicationSocket(parts.options));
        log::info("without etcd, a node becomes active by: backplane promote");
    }
    parts.journal.standby = &feeder_;
    parts.runtime.requireActive = [this](const Client& client) { requireActive(client); };
    parts.bus.onLaterEpoch = [this](std::uint32_t epoch) { hear(epoch, "a card"); };
    command_.run("standby", claim().epoch);
    parts.runtime.tasks.spawn(steer());
    if (election_) parts.runtime.tasks.spawn(watchLease());
}

base::Duration Pair::leaseTime() const { return std::chrono::seconds(options_.leaseTime); }

Election::Claim Pair::claim() const {
    const auto [epoch, store, isBlank] = replica_.standing();
    return {epoch, store, parts_.store.lastCommit(), isBlank, replica_.isWarm};
}

notes::Hello Pair::hello() const {
    const auto own = claim();
    return {.id = options_.nodeId,
            .endpoint = options_.replication,
            .protocol = pairProtocol,
            .format = Store::formatVersion,
            .store = own.store,
            .isBlank = own.isBlank,
            .isWarm = own.isWarm,
            .epoch = leads() ? epoch_ : own.epoch,
            .commit = own.commit,
            .isActive = leads(),
            .sparesCommits = true};
}

void Pair::become(Role role) {
    const bool wasActive = std::exchange(role_, role) == Role::Active;
    wake();
    if (wasActive == (role == Role::Active)) return;
    const auto* name = wasActive ? "standby" : "active";
    if (!wasActive) log::info("node {} is active, in epoch {}", options_.nodeId, epoch_);
    command_.run(name, epoch_);
    parts_.events.publish(
        "backplane-redundancy", "role-changed",
        base::xmlLeaf("role", name) + base::xmlLeaf("epoch", std::to_string(epoch_)));
}

bool Pair::stillLeads() {
    if (!leads() || !election_ || election_->holdsLease()) return leads();
    if (role_ == Role::Rising) {
        stepDown("its lease ran out while it took over");
        return false;
    }
    log::warning("node {} has lost its lease, and writes no more until etcd answers",
                 options_.nodeId);
    become(Role::CutOff);
    feeder_.stop();
    return false;
}

void Pair::requireActive(const Client& client) {
    if (stillLeads() && (role_ == Role::Active || client.isServer() || client.isCard())) return;
    const auto active = activeNode();
    auto state = active.empty() ? "is the standby, and knows of no active node"
                                : "is the standby; the active node is " + active;
    if (role_ == Role::Rising) state = "is taking over; try again in a moment";
    if (role_ == Role::CutOff) state = "cannot reach a majority of etcd, and so does not write";
    throw base::Error(ErrorTag::OperationFailed, fmt::format("node {} {}", options_.nodeId, state))
        .app("not-active")
        .because(ErrorCause::NotActive);
}

std::string Pair::activeNode() const {
    if (follower_.stage() >= Follower::Stage::CatchingUp) return follower_.offer().id;
    if (election_)
        return election_->otherLeader() != options_.nodeId ? election_->otherLeader() : "";
    const auto* other = feeder_.other();
    return other != nullptr && other->isActive ? other->id : "";
}

void Pair::hear(std::uint32_t epoch, const std::string& from) {
    if (epoch >= maxEpoch) return;
    highest_ = std::max(highest_, epoch);
    if (epoch > epoch_) stepDown(fmt::format("{} knows of epoch {}", from, epoch));
}

void Pair::meet(const notes::Hello& other) {
    lastOther_ = other;
    if (other.store != claim().store) return;
    const auto epoch = other.epoch;
    hear(std::uint32_t(std::min<std::int64_t>(epoch, maxEpoch)), "node " + other.id);
    if (other.isActive && epoch == epoch_ && other.id < options_.nodeId)
        stepDown("node " + other.id + " was promoted as well");
}

void Pair::wake() {
    isWoken_ = true;
    if (pause_) pause_->set();
}

Task<> Pair::steer() {
    for (base::Timer timer(parts_.runtime.loop);;) {
        isWoken_ = false;
        try {
            const auto guard = co_await steering_.lock();
            if (follower_.stage() >= Follower::Stage::CatchingUp)
                highest_ = std::max(highest_, std::uint32_t(follower_.offer().epoch));
            if (feeder_.isSynchronized() &&
                parts_.journal.isStalled(base::seconds(parts_.options.subsysTimeout)))
                handOver("its disk has stalled (--subsys-timeout)");
            auto step = election_ ? steerByEtcd(*election_) : steerByHand();
            co_await step;
        } catch (const base::Error& error) {
            co_return fail_(error.message);
        }
        const auto paused = pause_.emplace(parts_.runtime.loop);
        timer.start(isWoken_ ? 0ms : pollInterval, [paused] { paused.set(); });
        std::ignore = co_await paused;
    }
}

/// Steering may be waiting for etcd when the lease runs out.
Task<> Pair::watchLease() {
    for (;;) {
        stillLeads();
        co_await parts_.runtime.tasks.sleep(pollInterval / 2);
    }
}

Task<> Pair::steerByHand() {
    if (leads() && feeder_.isInStep()) feeder_.noteJoined();
    if (leads()) feeder_.noteRemoved();
    if (std::exchange(isHandedOver_, false) && role_ == Role::Standby)
        std::ignore = co_await takeOver(std::vector<std::string>());
    follower_.follow(role_ == Role::Falling ? "" : options_.peer);
}

Task<> Pair::steerByEtcd(Election& election) {
    const bool isFresh = co_await election.refresh(claim());
    if (!isFresh) co_return;
    if (role_ == Role::Falling) {
        if (!parts_.runtime.isStopping) std::ignore = co_await election.resign();
        co_return;
    }
    if (role_ == Role::Standby) co_return co_await seekRole(election);
    const auto roster = election.roster();
    if (const auto other = election.otherLeader(); !other.empty())
        co_return stepDown("node " + other + " has taken over");
    if (!roster) co_return stepDown("etcd has lost its record of this pair");
    if (roster->epoch > epoch_) co_return hear(roster->epoch, "etcd");
    if (!election.hasLeaderKey() && role_ == Role::Rising) co_return stepDown("it lost its lease");
    if (!election.hasLeaderKey() && role_ == Role::Active) {
        become(Role::CutOff);
        feeder_.stop();
    }
    co_await keepSet(election);
}

Task<> Pair::seekRole(Election& election) {
    const auto roster = election.roster().value_or(Election::Roster());
    if (const auto leader = election.otherLeader(); !leader.empty()) {
        objection_.clear();
        holdsOffUntil_ = {};
        co_return follower_.follow(election.others()[leader].text("endpoint"));
    }
    const auto why = election.objection(claim());
    if (why != std::exchange(objection_, why) && !why.empty()) log::warning("{}", why);
    if (!why.empty() || base::Clock::now() < holdsOffUntil_ || parts_.runtime.isStopping) {
        std::ignore = co_await election.resign();
        co_return;
    }
    std::ignore = co_await takeOver(roster.members);
}

/// Also how a node that was cut off comes back: alone, since the other may have missed a write.
Task<> Pair::keepSet(Election& election) {
    const bool isCutOff = !stillLeads();
    if (isCutOff && role_ != Role::CutOff) co_return;
    const bool joins = feeder_.isInStep() && !feeder_.isSynchronized();
    // Until this node has written, the other can step in again.
    const bool leaves =
        feeder_.mayBeInSet() && !feeder_.isAwaited() && (isTakenUp_ || feeder_.holdsAWrite());
    const auto own = claim();
    const auto known = election.roster();
    if (!isCutOff && !joins && !leaves && known && known->store == own.store) co_return;
    // A commit counts here only once it is settled, so every member has the last one.
    Election::Roster roster{epoch_, own.store, own.commit, {options_.nodeId}};
    const auto link = feeder_.generation();
    if (feeder_.isInStep()) roster.members.push_back(feeder_.other()->id);
    const bool isAlone = roster.members.size() == 1;
    const auto term = term_;
    const bool isWritten = co_await election.lead(std::move(roster));
    if (!isWritten || term != term_) co_return;
    if (isAlone) feeder_.noteRemoved();
    if (!isAlone && link == feeder_.generation()) feeder_.noteJoined();
    if (!isCutOff || !election.holdsLease()) co_return;
    become(Role::Active);
    feeder_.open();
}

/// The members stay, so that the other node can step in again if this one dies before it writes.
Task<bool> Pair::takeOver(std::vector<std::string> members) {
    co_await follower_.leave();

    const auto own = claim();
    const auto known = election_ ? election_->roster() : std::nullopt;
    const auto epoch = std::max({own.epoch, highest_, known ? known->epoch : 0}) + 1;
    if (members.empty()) members.push_back(options_.nodeId);
    const bool isAlone = members.size() == 1;
    if (election_) {
        // The commit stays too, since this node may have one that was never acknowledged.
        Election::Roster roster{epoch, own.store, isAlone || !known ? own.commit : known->commit,
                                std::move(members)};
        const bool hasWon = co_await election_->lead(std::move(roster));
        if (!hasWon) co_return false;
    }
    epoch_ = highest_ = epoch;
    objection_.clear();
    isTakenUp_ = false;
    feeder_.start(epoch, !isAlone);
    become(Role::Rising);
    parts_.runtime.tasks.spawn(rise(++term_));
    co_return true;
}

Task<> Pair::rise(unsigned term) {
    const std::function<bool()> isWanted = [this, term] { return term == term_ && stillLeads(); };
    auto cards = std::exchange(cardsHandedOver_, {});
    log::info("node {} takes over at commit {}", options_.nodeId, parts_.store.lastCommit());
    try {
        Store::Items items;
        items[epochItem] = std::to_string(epoch_);
        if (parts_.store.identity().empty()) items[Store::identityItem] = base::randomToken();
        co_await parts_.journal.putLocally(std::move(items));
        if (term != term_) co_return;
        parts_.bus.epoch = {parts_.store.identity(), epoch_};
        co_await duty_.takeUp(!replica_.isWarm, isWanted);
        if (term != term_) co_return;
        parts_.runtime.tasks.spawn(duty_.expect(std::move(cards), isWanted));
        isTakenUp_ = true;
        wake();
        while (isWanted() && feeder_.mayBeInSet()) co_await parts_.runtime.tasks.sleep(2ms);
    } catch (...) {
        if (term != term_) co_return;
        holdsOffUntil_ = base::Clock::now() + 2 * leaseTime();
        stepDown(lastFailure_ = "it cannot take over: " + currentErrors()[0].describe());
    }
    if (!isWanted()) co_return;
    replica_.isWarm = true;
    lastFailure_.clear();
    become(Role::Active);
    feeder_.open();
}

void Pair::handOver(const std::string& reason) {
    holdsOffUntil_ = base::Clock::now() + 2 * leaseTime();
    stepDown(reason,
             {.takesOver = true,
              .isValid = !parts_.datastore.needsFullCheck() && !parts_.journal.isStalled({}),
              .cards = base::join(duty_.liveCards(), " ")});
}

void Pair::stepDown(const std::string& reason, notes::Bye farewell) {
    if (role_ == Role::Standby || role_ == Role::Falling) return;
    log::warning("node {} becomes the standby: {}", options_.nodeId, reason);
    ++term_;
    become(Role::Falling);
    feeder_.stop(std::move(farewell));
    parts_.runtime.tasks.spawn(fall());
}

Task<> Pair::fall() {
    co_await parts_.runtime.tasks.sleep({});
    co_await duty_.layDown();
    // Without etcd, the other node hears of the role from the next hello.
    follower_.follow("");
    become(Role::Standby);
}

void Pair::stop() {
    ++term_;
    become(Role::Falling);
    feeder_.stop();
}

}  // namespace backplane::server
