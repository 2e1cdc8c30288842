#pragma once

#include "ycontrol/routing/share.hpp"

namespace backplane::ycontrol {

/// Sums up all that a share's callbacks cover below `root`, less the subtrees in `leftOut`. A
/// datastore and a card's mirror give the same digest if they agree, in whatever order they keep
/// entries that the user does not order.
[[nodiscard]] std::string digestOf(const model::Node& root, const Share& share,
                                   const std::vector<model::Path>& leftOut);

}  // namespace backplane::ycontrol
