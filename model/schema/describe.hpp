#pragma once

// Schema nodes in words, for messages, help and generated code.

#include "model/schema/schema.hpp"

namespace backplane::model {

/// The node's YANG keyword.
[[nodiscard]] std::string kindName(const SchemaNode& node);
/// A leaf's built-in type, looking through leafrefs. Empty for other nodes.
[[nodiscard]] std::string typeName(const SchemaNode& node);
/// The values that a leaf's type names: enums, identities, true and false.
[[nodiscard]] std::vector<std::string> namedValues(const SchemaNode& leaf);
/// As a path or RFC 7951 writes it: with its module's name where that is not its parent's.
[[nodiscard]] std::string memberName(const SchemaNode& node);
/// "; did you mean X?" for the child of `parent` that is spelled most like `typed`.
[[nodiscard]] std::string suggestChild(const SchemaNode& parent, std::string_view typed);

[[nodiscard]] std::string organizationOf(const Module& module);
/// The semantic version that OpenConfig gives its modules, or else the revision.
[[nodiscard]] std::string versionOf(const Module& module);

}  // namespace backplane::model
