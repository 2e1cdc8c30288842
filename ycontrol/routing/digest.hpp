#pragma once

#include "ycontrol/routing/share.hpp"

namespace backplane::ycontrol {

/// Sums up all that a share's callbacks cover below `root`, less the subtrees in `leftOut`. A
/// datastore and a card's mirror give the same digest if they agree, in whatever order they keep
/// entries that the user does not order.
[[nodiscard]] std::string digestOf(const model::Node& root, const Share& share,
                                   const std::vector<model::Path>& leftOut);
/// The same, but it also tells the members of a union apart. Where two of these agree, a replay of
/// differences calls nothing.
[[nodiscard]] std::string exactDigestOf(const model::Node& root, const Share& share);

}  // namespace backplane::ycontrol
