#include "tests/simulation/fake_etcd.hpp"

#include <algorithm>

namespace backplane::simulation {
namespace {

FakeEtcd* cluster = nullptr;

}  // namespace

FakeEtcd::FakeEtcd() { cluster = this; }
FakeEtcd::~FakeEtcd() { cluster = nullptr; }

void FakeEtcd::revoke(std::int64_t lease) {
    leases_.erase(lease);
    std::erase_if(entries_, [&](const auto& entry) { return entry.second.lease == lease; });
}

void FakeEtcd::expire() {
    for (const auto& [id, end] : std::map(leases_)) {
        if (end <= world().now) revoke(id);
    }
}

std::int64_t FakeEtcd::renew(std::int64_t lease) {
    expire();
    if (lease != 0 && !leases_.contains(lease)) return 0;
    if (lease == 0) lease = ++revision_;
    leases_[lease] = world().now + leaseTime + world().upTo(500ms);
    return lease;
}

server::Etcd::Reply FakeEtcd::transact(const server::Etcd::Transaction& transaction) {
    expire();
    for (const auto& [key, revision] : transaction.unchanged) {
        if ((entries_.contains(key) ? entries_[key].revision : 0) != revision)
            return {"", false, entries_};
    }
    if (std::ranges::any_of(transaction.changes, [&](const server::Etcd::Change& change) {
            return change.lease != 0 && !leases_.contains(change.lease);
        }))
        return {"requested lease not found"};
    ++revision_;
    for (const auto& [key, value, lease] : transaction.changes)
        value ? void(entries_[key] = {*value, revision_, lease}) : void(entries_.erase(key));
    return {"", true, entries_};
}

}  // namespace backplane::simulation

namespace backplane::server {

using namespace simulation;

class Etcd::State {
public:
    State(base::Loop& owner, const std::string& id) : loop(owner), access(cluster->access.at(id)) {
        keep();
    }

    /// `serve` runs in the cluster, if at all, and `answer` here, with whether that is known.
    void request(const base::Callback& serve, const std::function<void(bool)>& answer) {
        const bool isSent = access.process->step() && world().now >= access.losesRequestsUntil;
        const bool isLate = world().now < access.delaysUntil && world().chance(50);
        const bool isAnswered = isSent && !isLate && world().now >= access.losesAnswersUntil;
        const auto there = isLate ? world().upTo(6s) : world().upTo(3ms);
        if (isSent) world().after(there, serve);
        world().after(isAnswered ? there + 1us + world().upTo(3ms) : 500ms,
                      [=, weak = std::weak_ptr(alive)] {
                          if (!weak.expired()) answer(isAnswered);
                      });
    }

    Future<Reply> ask(const std::function<Reply()>& job) {
        const auto reply = std::make_shared<Reply>();
        Future<Reply> done(loop);
        request(
            [reply, job] { *reply = job(); },
            [reply, done](bool isAnswered) { done.set(isAnswered ? *reply : Reply{"no answer"}); });
        return done;
    }

    void keep() {
        const auto renewed = std::make_shared<std::int64_t>();
        request(
            [renewed, id = lease.id] { *renewed = cluster->renew(id); },
            [this, renewed, sent = world().now](bool isAnswered) {
                if (isAnswered)
                    lease = *renewed != 0 ? Lease{*renewed, sent + FakeEtcd::leaseTime} : Lease();
                timer.start(250ms, [this] { keep(); });
            });
    }

    base::Loop& loop;
    FakeEtcd::Access& access;
    Lease lease;
    base::Timer timer{loop};
    std::shared_ptr<bool> alive = std::make_shared<bool>();
};

Etcd::Etcd(base::Loop& loop, const Options& options)
    : state_(std::make_unique<State>(loop, options.pair.nodeId)) {}

Etcd::~Etcd() = default;

Etcd::Lease Etcd::lease() { return state_->lease; }

Future<Etcd::Reply> Etcd::transact(Transaction transaction) {
    return state_->ask([given = std::move(transaction)] { return cluster->transact(given); });
}

Future<Etcd::Reply> Etcd::revoke(std::int64_t lease) {
    return state_->ask([lease] {
        cluster->revoke(lease);
        return Reply{"", true};
    });
}

}  // namespace backplane::server
