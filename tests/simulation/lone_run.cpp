// Faults of one server and its cards.

#include <fmt/core.h>

#include <algorithm>

#include "tests/simulation/memory.hpp"
#include "tests/simulation/runs.hpp"
#include "tests/simulation/supervisor.hpp"

namespace backplane::simulation {
namespace {

using Counts = std::map<std::string, std::size_t>;

constexpr int roundsForASeed = 4;
constexpr int faultsInARound = 50;

class Run {
public:
    Run(std::uint32_t seed, const std::string& folder, Counts& faults)
        : world_(seed), supervisor_(folder, cards_), faults_(faults) {
        for (int role = 0; role < 4; ++role) cards_.emplace_back(Card::Role(role));
        if (world_.chance(25)) supervisor_.options.required = {anyCard().name};
        const bool hasListener = world_.chance(25);
        for (auto& card : cards_) card.hearsEveryCommit = hasListener;
        supervisor_.options.reverseDeletes = world_.chance(50);
    }

    void run() {
        for (int round = 0; round < roundsForASeed && world_.violation.empty(); ++round) {
            revive(100);
            for (int i = 0; i < faultsInARound; ++i) {
                ++faults_[causeFault()];
                if (world_.chance(25)) supervisor_.runErrand();
                if (world_.chance(15)) cards_.back().write();
                work(1 + world_.below(2));
                revive(60);
            }
            converge();
            keepBusy();
        }
        supervisor_.crash(0);
        for (auto& card : cards_) card.crash(0);
        world_.runFor(5s);
        if (!std::ranges::all_of(cards_, &Card::hasStopped)) world_.violate("a card does not stop");
    }

    [[nodiscard]] const World& result() const { return world_; }
    [[nodiscard]] const Supervisor& supervisor() const { return supervisor_; }

private:
    Card& anyCard() { return *std::next(cards_.begin(), world_.below(cards_.size())); }

    void callOn(const Card& card, const char* action) {
        supervisor_.call(fmt::format("/backplane-subsystems:subsystems/subsystem[id='{}']/{}",
                                     card.name, action));
    }

    void revive(unsigned percent) {
        if (world_.chance(percent)) supervisor_.start();
        for (auto& card : cards_) {
            if (!card.isDead() || !world_.chance(percent)) continue;
            if (world_.chance(50)) card.hardware = {};
            card.lacksALink = card.role == Card::Role::SmallerLinks && world_.chance(30);
            card.start();
        }
    }

    void work(unsigned steps) {
        for (; steps > 0; --steps) {
            for (auto writers = 1 + world_.below(3); writers > 0; --writers) supervisor_.write();
            if (world_.chance(20)) supervisor_.read();
            if (world_.chance(3)) supervisor_.call("/simulated:work");
            world_.runFor(world_.upTo(world_.chance(85) ? 150ms : 2s));
        }
    }

    const char* causeFault() {
        auto& card = anyCard();
        const auto kind = world_.below(100);
        const auto steps = world_.below(25);
        if (kind < 8) {
            allocationFailsIn = 1 + world_.below(300);
            return "failed allocation";
        }
        if (kind < 10) {
            supervisor_.disk.fullUntil = world_.now + world_.upTo(3s);
            return "full disk";
        }
        if (kind < 34) {
            world_.after(world_.upTo(100ms), [&card] {
                if (card.port.wire) card.port.wire->cut(world().chance(70) ? 10ms : 3s);
            });
            return "lost link";
        }
        if (kind < 60) {
            card.failsIn = 1 + steps / 3;
            return "refusal";
        }
        if (kind < 68) {
            card.hangsIn = 1 + steps / 3;
            return "hang";
        }
        if (kind < 76) {
            card.slowness = world_.chance(50) ? 0ms : world_.upTo(200ms);
            card.workTime = world_.upTo(5s);
            return "slow callbacks";
        }
        if (kind < 82) {
            card.port.latency = world_.chance(50) ? 100us : world_.upTo(50ms);
            card.port.bytesPerSecond = world_.chance(70) ? 1e9 : 1.25e6;
            return "slow link";
        }
        if (kind < 86) {
            card.reset();
            return "hardware reset";
        }
        if (kind < 88) {
            callOn(card, "replay");
            return "replay by hand";
        }
        if (kind < 91) {
            supervisor_.disk.failsIn = 1 + steps / 3;
            return "disk error";
        }
        if (kind < 96) {
            card.crash(steps);
            return "card crash";
        }
        if (kind < 99) {
            supervisor_.crash(steps * 2);
            return "server crash";
        }
        supervisor_.upgrade();
        return "upgrade";
    }

    /// Once the faults end, every card must come to hold its share.
    void converge() {
        world_.runFor(200ms);
        supervisor_.process.stepsLeft = allocationFailsIn = 0;
        supervisor_.disk.mend();
        for (auto& card : cards_) {
            card.failsIn = card.hangsIn = card.port.process->stepsLeft = 0;
            card.slowness = card.workTime = {};
        }
        const auto isSettled = [&] {
            return supervisor_.isIdle() && std::ranges::all_of(cards_, [&](const Card& card) {
                       return supervisor_.takesCommits(card);
                   });
        };
        for (int calm = 0, seconds = 0; calm < 15; ++seconds) {
            if (seconds == 300) return world_.violate("the cards do not converge");
            const auto before = supervisor_.changesOfState;
            revive(100);
            world_.runFor(1s);
            calm = isSettled() && supervisor_.changesOfState == before ? calm + 1 : 0;
        }
        supervisor_.audit(true);
        supervisor_.checkWritable();
        const auto mismatches = supervisor_.mismatches;
        for (const auto& card : cards_) callOn(card, "verify");
        world_.runFor(2s);
        if (supervisor_.mismatches != mismatches) world_.violate("verify finds a difference");
    }

    /// Slow callbacks, many reads and a long rpc change the state of no card.
    void keepBusy() {
        if (!world_.violation.empty() || std::ranges::any_of(cards_, [](const Card& card) {
                return card.lacksALink || !card.refused.empty();
            }))
            return;
        const auto before = supervisor_.changesOfState;

        for (auto& card : cards_) std::tie(card.slowness, card.workTime) = std::pair(700ms, 6s);
        for (int i = 0; i < 12; ++i) supervisor_.read();
        supervisor_.call("/simulated:work");
        // One that expires does not wait for a busy card, and has it replayed.
        supervisor_.makesConfirmedCommits = false;
        work(12);
        for (int seconds = 0; !supervisor_.isIdle() && seconds < 300; ++seconds) world_.runFor(1s);
        supervisor_.makesConfirmedCommits = true;
        if (!supervisor_.isIdle()) world_.violate("a request is never answered");
        if (supervisor_.changesOfState != before)
            world_.violate("a card that was only busy changed its state");
        for (auto& card : cards_) card.slowness = card.workTime = {};
    }

    World world_;
    Network network_;
    std::list<Card> cards_;
    Supervisor supervisor_;
    Counts& faults_;
};

}  // namespace

std::string runLoneServer(std::uint32_t seed, const std::string& folder, Totals& totals) {
    Run run(seed, folder, totals.faults);
    run.run();
    for (const auto& [kind, count] : run.result().operations) totals.operations[kind] += count;
    totals.commits += run.supervisor().commits;
    totals.overtaken += run.supervisor().overtaken;
    totals.trace ^= run.result().trace;
    return run.result().violation;
}

}  // namespace backplane::simulation
