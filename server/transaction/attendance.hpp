#pragma once

#include "model/edit/delta.hpp"
#include "server/service/write.hpp"
#include "server/transaction/phases.hpp"

namespace backplane::server {

/// The cards that a change concerns but that are not in its transaction: guarantee 4.
struct Absence {
    std::vector<SubsystemPtr> cards;  ///< Those whose share changes. They get it by replay.
    /// One that is about to take commits, so that the write should start again when it does.
    SubsystemPtr awaited;
    /// Required cards that refuse their share as it is. The change must be tried on them.
    std::vector<SubsystemPtr> onTrial;
};

/// What a change means for each card.
class Attendance {
public:
    struct Card {
        SubsystemPtr subsystem;
        SharePtr share;
        bool isLate = false;  ///< It registered after the write had begun.
        bool isSurveyed = false;
        bool hasEdits = false;
        bool hasHooks = false;
    };

    explicit Attendance(const Write& request) : request_(request) {}

    /// Follows the cards and their shares. Returns true if one needs a survey.
    bool follow(const std::vector<SubsystemPtr>& all);
    /// While the tree shows the later state. It may run in slices.
    void survey(const model::Delta& delta);
    /// The change has grown.
    void forget() {
        for (auto& card : cards_) card.isSurveyed = false;
    }
    /// Cards that register from here on have missed the start.
    void begin() { hasBegun_ = true; }
    [[nodiscard]] bool hasBegun() const { return hasBegun_; }

    [[nodiscard]] const std::vector<Card>& cards() const { return cards_; }
    [[nodiscard]] const Card* find(const Subsystem& subsystem) const;
    /// Throws an Error if a card is required and has no hope of coming back through this change.
    [[nodiscard]] Absence takeRoll(const std::vector<SubsystemPtr>& present) const;
    /// Those with edits that are not present.
    [[nodiscard]] std::vector<SubsystemPtr> missing(const std::vector<SubsystemPtr>& present) const;

private:
    const Write& request_;
    std::vector<Card> cards_;  ///< Sorted by id.
    bool hasBegun_ = false;
};

/// True while a write that concerns the card should wait for its replay.
[[nodiscard]] bool isWorthWaitingFor(const Subsystem& subsystem);

/// Has a card validate its whole share as a replay would. Throws its refusal, unless that is for
/// another entry than the one that stopped its last replay: a step on the way back.
Task<> tryShare(Phases& trial, SubsystemPtr subsystem, Phases::Planner load);

}  // namespace backplane::server
