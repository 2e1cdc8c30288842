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

/// Makes the difference between two states in a third.
void carryOver(const Config& before, const Config& after, Config& other) {
    for (const auto& [key, value] : before.entries) {
        if (!after.entries.contains(key)) other.entries.erase(key);
    }
    for (const auto& [key, value] : after.entries) {
        if (valueAt(before, key) != value) other.entries[key] = value;
    }
    if (before.rules != after.rules) other.rules = after.rules;
}

}  // namespace

Config Ledger::Open::after(const Config& state) const {
    return target ? *target : unloads ? state.withoutColours() : state.with(changes);
}

std::vector<Config::Key> Ledger::Open::keys() const {
    std::vector<Config::Key> named;
    for (const auto& change : changes) {
        named.push_back(change.key);
        if (change.key.first == "link") named.emplace_back("colour", change.key.second);
    }
    return named;
}

void Ledger::commit(Open& write, const Config& running) {
    std::vector<Config::Key> contested;
    const auto keys = write.isByCandidate ? write.keys() : std::vector<Config::Key>();
    for (const auto& key : keys) {
        // A colour is a part of its link.
        const Config::Key entry(key.first == "colour" ? "link" : key.first, key.second);
        const auto differs = [&](const Config& state) {
            return valueAt(state, key) != valueAt(last(), key) ||
                   valueAt(state, entry) != valueAt(last(), entry);
        };
        if (write.meetsReset ||
            std::ranges::any_of(std::span(states_).subspan(write.since), differs))
            contested.push_back(key);
    }
    const auto expected = write.after(last());
    if (without(running, contested) != without(expected, contested))
        world().violate("a commit made " + running.text() + ", and in order it makes " +
                        expected.text());
    if (!running.isValid()) world().violate("running is invalid: " + running.text());
    if (base && write.isSpared) carryOver(last(), running, *base);
    write.isCommitted = true;
    states_.push_back(running);
}

void Ledger::changedNothing(const Open& write) const {
    const auto fits = [&](const Config& state) {
        return write.after(state).withoutMarks() == state.withoutMarks();
    };
    if (!write.isByCandidate && std::ranges::none_of(std::span(states_).subspan(write.since), fits))
        world().violate("a write succeeded, and was lost");
}

void Ledger::brokeAConstraint(const Open& write) const {
    const auto fits = [&](const Config& state) { return !write.after(state).isValid(); };
    if ((!write.isByCandidate || (write.since == now() && !write.meetsReset)) &&
        std::ranges::none_of(std::span(states_).subspan(write.since), fits))
        world().violate("a write was refused that is valid in every order");
}

void Ledger::read(const Config& seen, std::size_t since) const {
    if (std::ranges::count(std::span(states_).subspan(since), seen) == 0)
        world().violate("a read saw " + seen.text() + ", which no commit made");
}

void Ledger::wentBack(const Config& running) {
    if (const auto expected = std::exchange(base, std::nullopt); running != expected)
        world().violate("running went back to " + running.text() + ", not to " +
                        (expected ? expected->text() : "any state"));
    states_.push_back(running);
}

/// Any of the writes may have been stored, in any order.
void Ledger::expect(const Config& state, std::vector<const Open*> writes) {
    possible_.push_back(state);
    for (std::size_t i = 0; i < writes.size(); ++i) {
        auto others = writes;
        others.erase(others.begin() + std::ptrdiff_t(i));
        expect(writes[i]->after(state), std::move(others));
    }
}

void Ledger::expectRestart(bool isNarrow) {
    if (possible_.empty()) {
        std::vector<const Open*> writes;
        std::vector<const Open*> spared;
        for (const auto& write : open) {
            if (write.isCommitted) continue;
            writes.push_back(&write);
            if (write.isSpared) spared.push_back(&write);
            if (write.isByCandidate)
                std::ranges::copy(write.keys(), std::back_inserter(uncertain_));
        }
        if (base) expect(*base, spared);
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
