#pragma once

// A scope such as port[slot='3'] reads a leaf that can change. To the datastore, slot going from 3
// to 4 changes one leaf. To card 3 it deletes the port, and to card 4 it creates it.

#include "model/edit/delta.hpp"
#include "ycontrol/routing/plan.hpp"
#include "ycontrol/routing/share.hpp"

namespace backplane::ycontrol {

/// The change as one share must see it, or null if no entry enters or leaves that share in place.
/// While the tree shows the later state.
[[nodiscard]] std::shared_ptr<const model::Delta> withHandovers(const model::Delta& delta,
                                                                const Share& share);

/// Shows the state before a change while it lives.
class Earlier {
public:
    /// `isRewritten` says that the delta came from withHandovers().
    Earlier(const PlanOptions& options, const Share& share, bool isRewritten);
    Earlier(const Earlier&) = delete;
    Earlier& operator=(const Earlier&) = delete;
    ~Earlier();

    /// What a delta's `before` stands for, or null if the share had nothing there.
    [[nodiscard]] const model::Node* find(const model::Node* before) const;

private:
    const PlanOptions& options_;
    const Share& share_;
    bool isRewritten_;
};

}  // namespace backplane::ycontrol
