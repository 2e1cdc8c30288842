#include "tests/simulation/ledger.hpp"

#include <algorithm>
#include <span>

#include "tests/simulation/world.hpp"

namespace backplane::simulation {
namespace {

Config without(Config config, const std::vector<Config::Key>& keys) {
    for (const auto& key : keys) config.entries.erase(key);
    return config.withoutMarks();
}

std::string valueAt(const Config& config, const Config::Key& key) {
    const auto found = config.entries.find(key);
    return found != config.entries.end() ? found->second : "absent";
}

}  // namespace

void Ledger::commit(const Open& write, const Config& running) {
    std::vector<Config::Key> contested;
    for (const auto& change : write.isByCandidate ? write.changes : std::vector<Change>()) {
        const auto differs = [&](const Config& state) {
            return valueAt(state, change.key) != valueAt(last(), change.key);
        };
        if (std::ranges::any_of(std::span(states_).subspan(write.since), differs))
            contested.push_back(change.key);
    }
    const auto expected = last().with(write.changes);
    if (without(running, contested) != without(expected, contested))
        world().violate("a commit made " + running.text() + ", and in order it makes " +
                        expected.text());
    if (!running.isValid()) world().violate("running is invalid: " + running.text());
    states_.push_back(running);
}

void Ledger::changedNothing(const Open& write) const {
    const auto fits = [&](const Config& state) { return state.with(write.changes) == state; };
    if (!write.isByCandidate && std::ranges::none_of(std::span(states_).subspan(write.since), fits))
        world().violate("a write succeeded, and was lost");
}

void Ledger::brokeAConstraint(const Open& write) const {
    const auto fits = [&](const Config& state) { return !state.with(write.changes).isValid(); };
    if ((!write.isByCandidate || write.since == now()) &&
        std::ranges::none_of(std::span(states_).subspan(write.since), fits))
        world().violate("a write was refused that is valid in every order");
}

void Ledger::read(const Config& seen, std::size_t since) const {
    if (std::ranges::count(std::span(states_).subspan(since), seen) == 0)
        world().violate("a read saw " + seen.text() + ", which no commit made");
}

void Ledger::wentBack(const Config& running) {
    if (running != std::exchange(base, std::nullopt))
        world().violate("running went back to " + running.text());
    states_.push_back(running);
}

/// Any of the writes may have been stored, in any order.
void Ledger::expect(const Config& state, std::vector<const Open*> writes) {
    possible_.push_back(state);
    for (std::size_t i = 0; i < writes.size(); ++i) {
        auto others = writes;
        others.erase(others.begin() + std::ptrdiff_t(i));
        expect(state.with(writes[i]->changes), std::move(others));
    }
}

void Ledger::expectRestart(bool isNarrow) {
    if (possible_.empty()) {
        std::vector<const Open*> writes;
        for (const auto& write : open) {
            writes.push_back(&write);
            for (const auto& change : write.isByCandidate ? write.changes : std::vector<Change>())
                uncertain_.push_back(change.key);
        }
        if (base) possible_.push_back(*base);
        if (!base || std::ranges::any_of(open, &Open::confirms)) expect(last(), writes);
        open.clear();
        base.reset();
    }
    for (auto left = isNarrow ? possible_.size() : 0; left > 0; --left) {
        if (auto state = possible_[left - 1].narrowed(); std::ranges::count(possible_, state) == 0)
            possible_.push_back(std::move(state));
    }
}

void Ledger::restarted(const Config& running) {
    const auto fits = [&](const Config& state) {
        return without(state, uncertain_) == without(running, uncertain_);
    };
    if (std::ranges::none_of(possible_, fits) || !running.isValid())
        world().violate("a restart found " + running.text());
    states_ = {running};
    possible_.clear();
    uncertain_.clear();
}

}  // namespace backplane::simulation
