#pragma once

#include <set>

#include "backplane/agent.hpp"
#include "tests/simulation/config.hpp"
#include "tests/simulation/network.hpp"

namespace backplane::simulation {

/// A slot with its hardware, and the processes of the real SDK that program it.
class Card {
public:
    enum class Role : std::uint8_t {
        HookedLinks,   ///< The links of slot 0, with hooks that write marks.
        SmallerLinks,  ///< Those of slot 1, with --replay-refused skip. At times it lacks link 7.
        Routes,        ///< Routes and rules, an rpc, and reads from its callbacks.
        Marks,         ///< Marks and routes, in one whole-change callback.
    };

    explicit Card(Role given);

    void start();
    /// Has the card with the marks write one.
    void write();
    /// The process dies after that many steps; at once for zero.
    void crash(unsigned steps);
    /// The hardware loses everything, and the code asks for a replay.
    void reset();
    [[nodiscard]] bool isDead() const { return !port.process || port.process->isDead; }
    [[nodiscard]] bool hasStopped() const;
    [[nodiscard]] Config shareOf(Config running) const;

    /// Its hardware, where it has programmed by itself what `running` has with no callback.
    [[nodiscard]] Config hardwareFor(const Config& running) const;
    /// Holds what it was told of its writes against a state of running.
    void checkWrites(const Config& running);

    const Role role;
    const std::string name;
    Port& port;
    Port* secondPort = nullptr;  ///< To the other node of a pair. Its name ends with a plus.
    Config hardware;
    std::set<Config::Key> refused;  ///< Entries whose callbacks have thrown in a replay.
    unsigned fullReplays = 0;
    bool awaitsReplay = false;  ///< Since a reset.

    Duration slowness{};   ///< The most that a callback takes.
    Duration workTime{};   ///< What the rpc takes.
    unsigned failsIn = 0;  ///< That callback throws.
    unsigned hangsIn = 0;
    bool lacksALink = false;
    bool hearsEveryCommit = false;

private:
    void host(sil::Module& module, const std::shared_ptr<Mortal>& process);
    /// Passes time and causes faults. False if the process is dead.
    bool enter(Mortal& process, const sil::Edit* edit = nullptr);
    void program(const sil::Edit& edit);

    std::vector<std::shared_ptr<Fiber>> fibers_;
    sil::Module* module_ = nullptr;
    std::size_t writes_ = 0;
    std::set<std::string>
        refusedWrites_;  ///< These two hold values, and no value is written twice.
    std::set<std::string> storedWrites_;
    Config loaded_;  ///< Since the start of a full replay.
    bool hasReplayBegun_ = false;
};

}  // namespace backplane::simulation
