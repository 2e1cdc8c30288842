#pragma once

// Between the values of gNMI and those of a sample.

#include "server/gnmi/paths.hpp"

namespace backplane::server::gnmi {

/// Append one field of a message. Updates are written with these, since building each of their
/// paths as objects would take longer than reading them from the cards.
void appendField(std::string& out, int number, std::string_view bytes);
void appendField(std::string& out, int number, std::uint64_t value);

/// Throws unless it is JSON, JSON_IETF or PROTO.
void requireEncoding(wire::Encoding encoding);
/// Appends the TypedValue of a node. With `isAll`, it is that of the list or leaf-list that starts
/// with the node.
void appendValue(std::string& out, const model::Node& node, bool isAll, wire::Encoding encoding);
/// The same value as JSON, for a node of this kind.
[[nodiscard]] std::string jsonOf(const wire::TypedValue& value, const model::SchemaNode& node);

}  // namespace backplane::server::gnmi
