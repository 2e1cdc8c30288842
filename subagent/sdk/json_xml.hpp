#pragma once

// Writes SIL code's JSON as XML. Nothing is checked here: the server does that, once.

#include <string>

#include "backplane/data.hpp"
#include "model/schema.hpp"

namespace backplane::sil {

/// Appends an element for the value, or one for each item of an array.
void appendNode(std::string& out, const model::SchemaNode& node, const Json& value,
                const model::Module* context = nullptr);
/// Appends the members of an object, each with its namespace. Throws an Error for anything else.
[[nodiscard]] std::string membersAsXml(const model::Schema& schema, const model::SchemaNode& parent,
                                       const Json& object);
/// The child that "name" or "module:name" means, or null.
[[nodiscard]] const model::SchemaNode* childNamed(const model::Schema& schema,
                                                  const model::SchemaNode& parent,
                                                  std::string_view name);

}  // namespace backplane::sil
