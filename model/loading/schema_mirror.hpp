#pragma once

#include "model/schema/schema.hpp"

namespace backplane::model {

/// Fills `root` with the schema nodes of every implemented module.
void mirrorNodes(const Schema& schema, SchemaNode& root);

}  // namespace backplane::model
