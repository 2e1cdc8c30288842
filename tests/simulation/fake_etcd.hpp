#pragma once

#include "server/etcd/etcd.hpp"
#include "tests/simulation/world.hpp"

namespace backplane::simulation {

/// What an etcd cluster promises: one order of transactions, and leases that end no earlier than
/// their time. Requests and answers may be lost, and a request may arrive after its sender has
/// given up. It serves every server::Etcd for as long as it lives.
struct FakeEtcd {
    /// How one node reaches it.
    struct Access {
        Mortal* process = nullptr;
        base::Clock::time_point losesRequestsUntil{};
        base::Clock::time_point losesAnswersUntil{};
        base::Clock::time_point delaysUntil{};
    };

    FakeEtcd();
    FakeEtcd(const FakeEtcd&) = delete;
    FakeEtcd& operator=(const FakeEtcd&) = delete;
    ~FakeEtcd();

    server::Etcd::Reply transact(const server::Etcd::Transaction& transaction);
    /// Returns the lease's id: a new one for zero, and zero for one that has expired.
    std::int64_t renew(std::int64_t lease);
    void revoke(std::int64_t lease);

    static constexpr auto leaseTime = 2s;
    std::map<std::string, Access> access;  ///< By node id.

private:
    void expire();

    std::map<std::string, server::Etcd::Entry> entries_;
    std::map<std::int64_t, base::Clock::time_point> leases_;
    std::int64_t revision_ = 0;
};

}  // namespace backplane::simulation
