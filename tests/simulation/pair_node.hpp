#pragma once

#include "tests/simulation/config.hpp"
#include "tests/simulation/disk.hpp"
#include "tests/simulation/errands.hpp"
#include "tests/simulation/fake_etcd.hpp"
#include "tests/simulation/network.hpp"
#include "tests/simulation/server.hpp"

namespace backplane::simulation {

/// What the clients of a pair were told. Each write has a comment of its own.
struct Promises {
    std::map<std::int64_t, std::string> acknowledged;  ///< By commit.
    std::set<std::string> refused;
    std::int64_t resetAfter = 0;  ///< An acknowledged factory reset has cleared this commit.
    bool mayHaveBeenReset = false;
    CommonKnowledge known;
    std::size_t writes = 0;
    std::size_t unanswered = 0;
    std::uint32_t epoch = 0;  ///< The highest in which one was acknowledged.
};

/// One node of a pair: the real engine, with its clients.
class PairNode {
public:
    PairNode(const std::string& id, const std::string& otherId, const std::string& folder,
             FakeEtcd& etcd, Promises& promises);
    PairNode(const PairNode&) = delete;
    PairNode& operator=(const PairNode&) = delete;
    ~PairNode() { server_.reset(); }

    void start();
    /// It dies after that many steps; at once for zero.
    void crash(unsigned steps);
    void freeze(Duration time);
    void write();
    /// One of the rarer requests: a change of modules, a reset, a rollback, or a write under a
    /// lock.
    void runErrand(bool mayChangeModules);
    void switchOver();
    [[nodiscard]] bool isUp() const { return !process->isDead; }
    [[nodiscard]] server::PairStatus status() const;
    /// Holds its store against the promises. A node that takes writes must pass at any time.
    void checkHistory();
    /// For when the faults have paused.
    void checkModules();
    void checkWritable() { spawn(errands_->checkWritable()); }
    /// Reads running and how many cards take commits into the two members below, in a moment.
    void look();

    std::optional<Config> running;
    std::size_t cardsInSync = 0;
    std::size_t openRequests = 0;
    const std::shared_ptr<Mortal> process = std::make_shared<Mortal>();
    server::Options options;
    Disk disk;
    const std::string bus;
    Port& toOther;
    FakeEtcd::Access& toEtcd;

private:
    void spawn(server::Task<> request);
    server::Task<> counted(server::Task<> request);
    [[nodiscard]] std::string newComment();
    void noteOutcome(const std::string& comment, Outcome outcome, std::uint32_t epochBefore);
    server::Task<> editCandidate(server::Client client);
    server::Task<> writeOnce(server::Client client);
    server::Task<> changeModules();
    server::Task<> reset();
    server::Task<> rollBack();
    server::Task<> callSwitchover();
    server::Task<> read();

    Promises& promises_;

    server::Client client_ = Errands::client(1);
    /// The id and the epoch of each commit of this life that has not been answered, by comment.
    std::map<std::string, std::pair<std::int64_t, std::uint32_t>> stored_;
    std::optional<Errands> errands_;
    std::unique_ptr<Server> server_;
};

}  // namespace backplane::simulation
