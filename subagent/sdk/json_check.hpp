#pragma once

#include "backplane/data.hpp"
#include "model/tree/path.hpp"

namespace backplane::sil {

/// Throws an Error that names the path and the expected type, unless `value` has the shape and the
/// types of `node`. `place` leads to the node.
void requireFit(const model::Path& place, const model::SchemaNode& node, const Json& value);

}  // namespace backplane::sil
