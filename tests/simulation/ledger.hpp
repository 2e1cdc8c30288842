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
        std::vector<Change> changes;
        std::size_t since;  ///< The state that was the last when it began.
        /// The candidate keeps only differences, so others' commits may show through its entries.
        bool isByCandidate = false;
        bool confirms = false;
    };

    [[nodiscard]] std::size_t now() const { return states_.size() - 1; }
    [[nodiscard]] const Config& last() const { return states_.back(); }

    void commit(const Open& write, const Config& running);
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
