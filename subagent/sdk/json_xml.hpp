#pragma once

// Writes SIL code's JSON as XML. Values are not checked here.

#include <string>

#include "backplane/module.hpp"
#include "model/schema/schema.hpp"
#include "ycontrol/wire/messages.hpp"

namespace backplane::sil {

/// Appends an element for the value, or one for each item of an array.
void appendNode(std::string& out, const model::SchemaNode& node, const Json& value,
                const model::Module* context = nullptr);
/// Appends the members of an object, each with its namespace. Throws an Error for anything else.
[[nodiscard]] std::string membersAsXml(const model::Schema& schema, const model::SchemaNode& parent,
                                       const Json& object);
/// A scalar as XML spells it, without escapes.
[[nodiscard]] std::string scalarText(const Json& value);
/// The edit that Module::addEdit describes.
[[nodiscard]] ycontrol::AddedEdit editAsXml(const model::Schema& schema, const std::string& path,
                                            const Json& value, const AddOptions& options);
/// The child that "name" or "module:name" means, or null.
[[nodiscard]] const model::SchemaNode* childNamed(const model::Schema& schema,
                                                  const model::SchemaNode& parent,
                                                  std::string_view name);

}  // namespace backplane::sil
