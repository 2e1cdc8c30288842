#pragma once

#include "cli/connection/server.hpp"

namespace backplane::cli {

/// The nodes in /redundancy, and what is wrong with them.
void printPair(const model::Node& redundancy);

}  // namespace backplane::cli
