#pragma once

#include "model/schema/schema.hpp"

namespace backplane::model {

/// Gives a type of RFC 9911 what libyang's plug-ins, made for RFC 6991, lack.
void completePlugin(const Schema& schema, const lysc_type& type);

/// Fills `root` with the schema nodes of every implemented module.
void mirrorNodes(const Schema& schema, SchemaNode& root);

}  // namespace backplane::model
