// Faults of a pair: its nodes, the link between them, their ways to etcd, and the cards' links.

#include <fmt/core.h>

#include <algorithm>

#include "tests/simulation/card.hpp"
#include "tests/simulation/memory.hpp"
#include "tests/simulation/pair_node.hpp"
#include "tests/simulation/runs.hpp"

namespace backplane::simulation {
namespace {

constexpr int roundsForASeed = 4;
constexpr int faultsInARound = 12;

void block(Port& port, Duration time) {
    port.blockedUntil = world().now + time;
    if (port.wire) port.wire->cut(world().chance(50) ? 10ms : 3s);
}

class PairRun {
public:
    PairRun(std::uint32_t seed, const std::string& folder, Totals& totals)
        : world_(seed), totals_(totals) {
        nodes_.emplace_back("a", "b", folder, etcd_, promises_);
        nodes_.emplace_back("b", "a", folder, etcd_, promises_);
        for (int role = 0; role < 4; ++role) {
            auto& card = cards_.emplace_back(Card::Role(role));
            card.secondPort = &network_.ports[card.name + "+"];
            card.port.listener = nodes_.front().bus;
            card.secondPort->listener = nodes_.back().bus;
        }
    }

    std::string run() {
        converge();
        for (int round = 0; round < roundsForASeed && world_.violation.empty(); ++round) {
            const bool sparesCards = world_.chance(50);
            const auto before = fullReplays();
            for (int i = 0; i < faultsInARound; ++i) {
                ++totals_.faults[sparesCards || world_.chance(75) ? hitNode() : hitCard()];
                // A card that misses an unload loses a part of its entries, and gets its whole
                // share.
                work(world_.upTo(world_.chance(50) ? 500ms : 6s), !sparesCards);
                revive(70);
            }
            converge();
            if (sparesCards && fullReplays() != before)
                world_.violate("a card got its whole share again, though only servers failed");
        }
        for (auto& node : nodes_) node.crash(0);
        for (auto& card : cards_) card.crash(0);
        world_.runFor(15s);
        for (const auto& [kind, count] : world_.operations) totals_.operations[kind] += count;
        totals_.commits += promises_.acknowledged.size();
        totals_.failovers += std::max(promises_.epoch, 1U) - 1;
        totals_.unanswered += promises_.unanswered;
        totals_.trace ^= world_.trace;
        return world_.violation;
    }

private:
    Card& anyCard() { return *std::next(cards_.begin(), world_.below(cards_.size())); }
    PairNode& otherThan(const PairNode& node) {
        return &node == &nodes_.front() ? nodes_.back() : nodes_.front();
    }
    PairNode& active() { return nodes_.back().status().isActive ? nodes_.back() : nodes_.front(); }

    /// The undo of one card reads from the server, and so may fail with it.
    [[nodiscard]] unsigned fullReplays() const {
        unsigned count = 0;
        for (const auto& card : cards_)
            count += card.role != Card::Role::Routes ? card.fullReplays : 0;
        return count;
    }

    void revive(unsigned percent) {
        for (auto& node : nodes_) {
            if (world_.chance(percent)) node.start();
        }
        for (auto& card : cards_) {
            if (card.isDead() && world_.chance(percent)) card.start();
        }
    }

    /// Clients write to both nodes, whatever those take themselves for.
    void work(Duration time, bool mayChangeModules) {
        for (const auto end = world_.now + time; world_.now < end;) {
            for (auto& node : nodes_) {
                for (auto writers = 1 + world_.below(2); writers > 0; --writers) node.write();
            }
            if (world_.chance(6))
                (world_.chance(85) ? active() : otherThan(active())).runErrand(mayChangeModules);
            if (world_.chance(5)) cards_.back().write();
            world_.runFor(world_.upTo(300ms));
        }
    }

    const char* hitNode() {
        auto& node = world_.chance(70) ? active() : otherThan(active());
        const auto time = world_.upTo(8s);
        const auto until = world_.now + time;
        const auto cutOff = [&] {
            for (auto& each : nodes_) block(each.toOther, time);
        };
        const auto leaveCards = [&] {
            for (auto& card : cards_)
                block(card.port.listener == node.bus ? card.port : *card.secondPort, time);
        };
        switch (world_.below(13)) {
            case 0:
            case 1: node.crash(world_.below(80)); return "node crash";
            case 2:
                for (auto& each : nodes_) each.crash(world_.below(30));
                return "crash of both nodes";
            case 3:
                world_.after(world_.upTo(30ms), [&node, time] { node.freeze(time); });
                return "node freeze";
            case 4: cutOff(); return "lost link between the nodes";
            case 5: node.toEtcd.losesRequestsUntil = until; return "node without etcd";
            case 6:
                node.toEtcd.losesAnswersUntil = until;
                if (world_.chance(50)) cutOff();
                return "lost answers of etcd";
            case 7:
                node.toEtcd.delaysUntil = until;
                if (world_.chance(70)) cutOff();
                return "late requests to etcd";
            case 8:
                node.toEtcd.losesRequestsUntil = until;
                cutOff();
                if (world_.chance(50)) leaveCards();
                return "node cut off";
            case 9:
                for (auto& each : nodes_) each.toEtcd.losesRequestsUntil = until;
                return "etcd without a majority";
            case 10: node.disk.failsIn = 1 + world_.below(8); return "disk error";
            case 11: node.disk.fullUntil = until; return "full disk";
            default: active().switchOver(); return "switchover";
        }
    }

    const char* hitCard() {
        auto& card = anyCard();
        switch (world_.below(5)) {
            case 3:
                // A card that cannot be taken back for want of memory gets its whole share again.
                allocationFailsIn = 1 + world_.below(300);
                return "failed allocation";
            case 0: card.crash(world_.below(25)); return "card crash";
            case 1:
                // The card that skips what it refuses would stay degraded.
                card.failsIn = card.role != Card::Role::SmallerLinks ? 1 + world_.below(8) : 0;
                return "refusal";
            case 2: card.slowness = world_.upTo(200ms); return "slow callbacks";
            default:
                block(world_.chance(50) ? card.port : *card.secondPort, world_.upTo(5s));
                return "lost link";
        }
    }

    [[nodiscard]] std::string describe() const {
        std::string text;
        for (const auto& node : nodes_) {
            const auto status = node.status();
            text += fmt::format(
                " [active {}, in step {}, {} cards in sync, {} requests open, running {}]",
                status.isActive, status.isSynchronized, node.cardsInSync, node.openRequests,
                node.running ? "read" : "unread or unconfirmed");
        }
        return text;
    }

    bool isSettled() {
        for (auto& node : nodes_) node.look();
        world_.runFor(1s);
        return active().status().isActive && active().cardsInSync == cards_.size() &&
               std::ranges::all_of(nodes_, [](const PairNode& node) {
                   return node.status().isSynchronized && node.running && node.openRequests == 0;
               });
    }

    /// Once the faults end, one node is active, the other has all, and each card has its share.
    void converge() {
        for (auto& node : nodes_) {
            node.process->stepsLeft = allocationFailsIn = 0;
            node.disk.mend();
        }
        for (auto& card : cards_) {
            card.failsIn = 0;
            card.slowness = {};
            if (!card.isDead()) card.port.process->stepsLeft = 0;
        }
        for (int calm = 0, seconds = 0; calm < 12; ++seconds) {
            if (seconds == 200) return world_.violate("the pair does not converge:" + describe());
            revive(100);
            calm = isSettled() ? calm + 1 : 0;
        }
        for (auto& node : nodes_) {
            node.checkHistory();
            node.checkModules();
        }
        active().checkWritable();
        world_.runFor(1s);
        const auto running = active().running.value_or(Config());
        if (otherThan(active()).running != running) world_.violate("the nodes differ");
        for (auto& card : cards_) {
            card.checkWrites(running);
            if (card.hardwareFor(running) != card.shareOf(running))
                world_.violate(card.name + " has " + card.hardware.text() + ", but its share is " +
                               card.shareOf(running).text());
        }
    }

    World world_;
    Network network_;
    FakeEtcd etcd_;
    Promises promises_;
    std::list<Card> cards_;
    std::list<PairNode> nodes_;
    Totals& totals_;
};

}  // namespace

std::string runPair(std::uint32_t seed, const std::string& folder, Totals& totals) {
    return PairRun(seed, folder, totals).run();
}

}  // namespace backplane::simulation
