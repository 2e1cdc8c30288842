#pragma once

// A scope such as port[slot='3'] reads a leaf that can change. To the datastore, slot going from 3
// to 4 changes one leaf. To card 3 it deletes the port, and to card 4 it creates it.

#include "model/edit/delta.hpp"
#include "ycontrol/routing/share.hpp"

namespace backplane::ycontrol {

/// The change as one share must see it, or null if no entry enters or leaves that share in place.
/// While the tree shows the later state.
[[nodiscard]] std::shared_ptr<const model::Delta> withHandovers(const model::Delta& delta,
                                                                const Share& share);

}  // namespace backplane::ycontrol
