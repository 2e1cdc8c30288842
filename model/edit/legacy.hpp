#pragma once

// What a schema's Legacy means for a node.

#include "model/tree/node.hpp"

namespace backplane::model {

/// True if today's rules alone would refuse the node's value, or write it differently.
[[nodiscard]] bool isLegacy(const Node& node);
/// Names the node and its value, since another value has no excuse.
[[nodiscard]] std::string excuseOf(const Node& node);
[[nodiscard]] bool isExcused(const Node& node);
/// The sibling whose keys differ from those of the entry by a kept spelling alone, or null.
[[nodiscard]] const Node* keptTwinOf(const Node& entry);

}  // namespace backplane::model
