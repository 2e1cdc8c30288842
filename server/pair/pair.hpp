#pragma once

// Guarantee 10 rests on three rules:
//   1. The leader acknowledges a write only once every node in the set has it (Feeder::settle).
//   2. Only a node in the set takes over, and it first stops taking from the old leader.
//   3. Only the leader changes the set, and it adds a node only once that has all (rule 1 holds for
//      the node from before that moment).
// So a leader that is out of date cannot finish a write, whatever its clock says. Without etcd,
// rule 2 is the operator's.

#include "server/pair/duty.hpp"
#include "server/pair/election.hpp"
#include "server/pair/feeder.hpp"
#include "server/pair/follower.hpp"
#include "server/pair/role_command.hpp"
#include "server/pair/status.hpp"

namespace backplane::server {

/// This node's role in a pair.
class Pair {
public:
    /// `fail` stops the server with that message.
    Pair(const Parts& parts, std::vector<std::string> endpoints,
         std::function<void(std::string)> fail);

    /// The server is about to end, and no write is open.
    void stop();
    [[nodiscard]] PairStatus status() const;

    // In pair_operations.cpp, as is status().
    Task<std::string> switchover(Client client);
    Task<std::string> promote(bool isForced);

private:
    enum class Role : std::uint8_t {
        Standby,
        Rising,  ///< It leads, and takes only its own writes and those of cards.
        Active,
        CutOff,  ///< Its lease has run out, and it does not know of a successor.
        Falling,
    };

    [[nodiscard]] bool leads() const { return role_ == Role::Rising || role_ == Role::Active; }
    /// The same, after a look at the lease.
    bool stillLeads();
    void requireActive(const Client& client);
    [[nodiscard]] std::string activeNode() const;
    [[nodiscard]] Election::Claim claim() const;
    [[nodiscard]] notes::Hello hello() const;
    [[nodiscard]] base::Duration leaseTime() const;
    [[nodiscard]] PairStatus::Node otherNode() const;
    [[nodiscard]] std::string objectionToPromotion() const;

    Task<> steer();
    Task<> watchLease();
    Task<> steerByEtcd(Election& election);
    Task<> seekRole(Election& election);
    Task<> keepSet(Election& election);
    Task<> steerByHand();
    Task<bool> takeOver(std::vector<std::string> members);
    Task<> rise(unsigned term);
    void handOver(const std::string& reason);
    void stepDown(const std::string& reason, notes::Bye farewell = {});
    Task<> fall();
    void become(Role role);
    void hear(std::uint32_t epoch, const std::string& from);
    void meet(const notes::Hello& other);
    void wake();

    Parts parts_;
    const Options::Pair& options_;
    std::function<void(std::string)> fail_;
    Role role_ = Role::Standby;
    unsigned term_ = 0;          ///< Rises whenever it starts or stops leading.
    std::uint32_t epoch_ = 0;    ///< Its own while it leads.
    std::uint32_t highest_ = 0;  ///< That it has heard of.
    bool isHandedOver_ = false;
    bool isTakenUp_ = false;  ///< Nothing can make this takeover fail any more.
    std::vector<std::string> cardsHandedOver_;
    base::Clock::time_point holdsOffUntil_{};
    std::string objection_;    ///< Why it does not take over.
    std::string lastFailure_;  ///< Why it could not.
    notes::Hello lastOther_;
    Mutex steering_;  ///< Held by whoever changes the role.
    std::optional<Future<>> pause_;
    bool isWoken_ = false;
    Duty duty_;
    Replica replica_;
    std::optional<Election> election_;
    RoleCommand command_;  ///< It ends before the lease does.
    Feeder feeder_;
    Follower follower_;
};

}  // namespace backplane::server
