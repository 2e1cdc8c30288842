#pragma once

#include "model/tree/node.hpp"

namespace backplane::cli {

/// The `set` commands that write the configuration below a root. A password stays its mask.
[[nodiscard]] std::string setLines(const model::Node& root);
/// The words that lead to a node, as a prompt shows them.
[[nodiscard]] std::string wordsOf(const model::Node& node);

}  // namespace backplane::cli
