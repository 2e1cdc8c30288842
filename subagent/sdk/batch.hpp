#pragma once

#include <climits>

#include "subagent/sdk/callbacks.hpp"
#include "subagent/sdk/request_state.hpp"

namespace backplane::sil {

enum class Phase : std::uint8_t { Validate, Apply, Commit, Rollback };

/// Edits on their way through the phases. Whole-change callbacks count as further steps.
class Batch {
public:
    /// It calls the first `changeCallbacks` of those that `callbacks` has.
    Batch(const Callbacks& callbacks, std::shared_ptr<Frame> shared, std::vector<EditPtr> bound,
          std::size_t changeCallbacks);
    Batch(const Batch&) = delete;
    Batch& operator=(const Batch&) = delete;
    ~Batch();

    [[nodiscard]] bool has(std::size_t step, Phase phase) const;
    /// Throws what the callback throws, with `failedAt` set.
    void call(std::size_t step, Phase phase);
    [[nodiscard]] unsigned waveOf(std::size_t step) const;
    /// How many steps have been through a phase other than Rollback.
    std::size_t& done(Phase phase) { return done_.at(std::size_t(phase)); }

    const std::shared_ptr<Frame> frame;
    const std::vector<EditPtr> edits;
    const std::size_t steps;
    std::size_t failedAt = SIZE_MAX;

private:
    const Callbacks& callbacks_;
    std::array<std::size_t, 3> done_{};
};

}  // namespace backplane::sil
