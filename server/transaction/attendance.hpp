#pragma once

#include "model/edit/delta.hpp"
#include "server/service/write.hpp"
#include "server/transaction/phases.hpp"

namespace backplane::server {

/// The cards that a change concerns but that are not in its transaction: guarantee 4.
struct Absence {
    /// Takes the roll, while the tree shows the later state. `present` is in the order of `all`.
    /// Throws an Error if a card is required and has no hope of coming back through this change.
    Absence(const Write& request, const model::Delta& delta, const std::vector<SubsystemPtr>& all,
            const std::vector<SubsystemPtr>& present);
    Absence() = default;

    std::vector<SubsystemPtr> cards;  ///< Those whose share changes. They get it by replay.
    /// One that is about to take commits, so that the write should start again when it does.
    SubsystemPtr awaited;
    /// Required cards that refuse their share as it is. The change must be tried on them.
    std::vector<SubsystemPtr> onTrial;
};

/// True while a write that concerns the card should wait for its replay.
[[nodiscard]] bool isWorthWaitingFor(const Subsystem& subsystem);

/// Has a card validate its share of `proposed` as a replay would. Throws its refusal, unless that
/// is for another entry than the one that stopped its last replay: a step on the way back.
Task<> tryShare(Phases& trial, SubsystemPtr subsystem, const model::Node& proposed);

}  // namespace backplane::server
