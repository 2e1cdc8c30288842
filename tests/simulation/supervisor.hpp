#pragma once

#include <list>

#include "tests/simulation/card.hpp"
#include "tests/simulation/disk.hpp"
#include "tests/simulation/errands.hpp"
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
    /// One of the rarer requests: a change of modules, a reset, a rollback, or a write under a
    /// lock.
    void runErrand();
    void read();
    void call(const std::string& path);
    /// Checks everything between two commits. If `isStrict`, no card has an excuse.
    void audit(bool isStrict);

    /// For when the faults have paused: no lock or unfinished operation may be left.
    void checkWritable();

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
    void noteCommit();
    void check(const Config& running, bool isStrict);
    void spawn(server::Task<> request);
    server::Task<> counted(server::Task<> request);
    [[nodiscard]] Config running() const;
    server::Task<> readOnce();
    server::Task<> callOnce(std::string path);

    // In supervisor_writes.cpp.
    /// The ledger has the write for as long as the result lives.
    std::shared_ptr<Ledger::Open> begin(std::string comment = "");
    [[nodiscard]] bool isCandidateInUse() const;
    void judge(const Ledger::Open& write, Outcome outcome);
    void judgeRefusal(const Ledger::Open& write, const base::Error& error);
    server::Task<> send(server::Write request, Ledger::Open& write);
    server::Task<> editCandidate(server::Client client, Ledger::Open& write);
    server::Task<> writeByCandidate(Ledger::Open& write);
    server::Task<> writePrivately(Ledger::Open& write);
    server::Task<> writeOnce(server::Client client);
    server::Task<> changeModules();
    server::Task<> reset();
    server::Task<> rollBack();

    std::list<Card>& cards_;
    std::optional<Server> server_;
    std::optional<Errands> errands_;
    CommonKnowledge known_;
    server::Client client_ = Errands::client(1);
    std::map<std::string, Shown> shown_;
    Ledger ledger_;
    std::map<std::int64_t, Config> afterCommit_;  ///< In this life of the server.
    std::size_t writes_ = 0;
    std::size_t openRequests_ = 0;
    bool isNarrow_ = false;
};

}  // namespace backplane::simulation
