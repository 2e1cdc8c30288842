#pragma once

#include <list>
#include <optional>

#include "tests/simulation/config.hpp"

namespace backplane::simulation {

/// The states that running has had. It holds each commit, refusal, read and restart against the
/// serial order of the commits.
class Ledger {
public:
    /// A write that has not been answered.
    struct Open {
        /// What it makes of a state.
        [[nodiscard]] Config after(const Config& state) const;
        /// The entries that it names.
        [[nodiscard]] std::vector<Config::Key> keys() const;

        std::string comment;
        std::size_t since = 0;  ///< The state that was the last when it began.
        std::vector<Change> changes{};
        std::optional<Config> target{};  ///< Of a rollback or a factory reset.
        bool unloads = false;
        /// A candidate keeps only differences, so others' commits may show through its entries.
        bool isByCandidate = false;
        bool meetsReset = false;  ///< A factory reset drops what its candidate has by then.
        bool confirms = false;
        /// It was last tried with no confirmed commit pending, so no undo may take it back.
        bool isSpared = false;
        bool isCommitted = false;
    };

    [[nodiscard]] std::size_t now() const { return states_.size() - 1; }
    [[nodiscard]] const Config& last() const { return states_.back(); }

    [[nodiscard]] const Config& beforeLast() const { return states_.at(states_.size() - 2); }

    void commit(Open& write, const Config& running);
    /// The modules have changed, which a candidate may notice as it would a commit.
    void noteModules() { states_.push_back(last()); }
    /// The write succeeded with no commit.
    void changedNothing(const Open& write) const;
    void brokeAConstraint(const Open& write) const;
    void read(const Config& seen, std::size_t since) const;
    /// A confirmed commit was undone.
    void wentBack(const Config& running);
    /// Works out what a restart may find. Call it before each try.
    void expectRestart(bool isNarrow);
    void restarted(const Config& running);

    std::list<Open> open;
    std::optional<Config> base;  ///< While a confirmed commit is pending.

private:
    void expect(const Config& state, std::vector<const Open*> writes);

    std::vector<Config> states_{1};
    std::vector<Config> possible_;
    std::vector<Config::Key> uncertain_;
};

}  // namespace backplane::simulation
