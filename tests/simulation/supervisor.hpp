#pragma once

#include <list>

#include "tests/simulation/card.hpp"
#include "tests/simulation/disk.hpp"
#include "tests/simulation/ledger.hpp"
#include "tests/simulation/server.hpp"

namespace backplane::simulation {

/// The real engine with its clients. It holds every outcome against a ledger,
/// and each card that is shown as in sync against running.
class Supervisor {
public:
    Supervisor(std::string folder, std::list<Card>& cards);
    Supervisor(const Supervisor&) = delete;
    Supervisor& operator=(const Supervisor&) = delete;
    ~Supervisor();

    /// Starts it if it is dead. It may die again before it is up.
    void start();
    /// It dies after that many steps; at once for zero.
    void crash(unsigned steps);
    /// Its next start is with the other modules.
    void upgrade();
    [[nodiscard]] bool isUp() const { return !process.isDead; }

    // Each of these starts a client's request. Up to three writes are open at a time.
    void write();
    void read();
    void call(const std::string& path);
    /// Checks everything between two commits. If `isStrict`, no card has an excuse.
    void audit(bool isStrict);

    [[nodiscard]] bool isIdle() const { return openRequests_ == 0 && !ledger_.base; }
    [[nodiscard]] bool takesCommits(const Card& card) const;

    server::Options options;
    Mortal process;
    Disk disk;
    bool makesConfirmedCommits = true;
    std::size_t commits = 0;
    std::size_t overtaken = 0;  ///< Commits that were under way while another was stored.
    std::size_t changesOfState = 0;
    std::size_t mismatches = 0;  ///< Answers of `verify`.

private:
    /// What the server last said of a card, and on which wire it had heard from it.
    struct Shown {
        std::string state;
        std::shared_ptr<Wire> wire;
    };

    void hear(const model::Node& event);
    void check(const Config& running, bool isStrict);
    void spawn(server::Task<> request);
    server::Task<> counted(server::Task<> request);
    [[nodiscard]] Config running() const;
    server::Task<> send(server::Write request, const Ledger::Open& write);
    server::Task<> writeByCandidate(Ledger::Open& write, const server::Edit& edit);
    server::Task<> writeOnce();
    server::Task<> readOnce();
    server::Task<> callOnce(std::string path);

    std::list<Card>& cards_;
    std::optional<Server> server_;
    server::Client client_{"operator", "", server::Protocol::Netconf, 1};
    std::map<std::string, Shown> shown_;
    Ledger ledger_;
    const model::Node* root_ = nullptr;
    std::int64_t lastCommit_ = 0;
    std::size_t openRequests_ = 0;
    bool isNarrow_ = false;
};

}  // namespace backplane::simulation
