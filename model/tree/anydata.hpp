#pragma once

// The content of anydata and anyxml is kept as XML if that loses nothing, and otherwise as JSON.
// Each is shown in the other encoding as well as it can be.

#include "model/schema/schema.hpp"

namespace backplane::model {

/// From the element of a node, and in JSON from the later items of its array. Throws an Error
/// without a path.
[[nodiscard]] Value readAnydata(const SchemaNode& node, const Element& element);
/// From the text of a JSON value.
[[nodiscard]] Value readAnydata(const SchemaNode& node, std::string_view json);

[[nodiscard]] std::string anydataAsXml(const SchemaNode& node, const Value& content);
[[nodiscard]] std::string anydataAsJson(const SchemaNode& node, const Value& content);
/// The attribute that carries JSON content beside the XML that stands for it.
[[nodiscard]] std::string jsonMark(std::string_view json);
/// The annotation that does the reverse. Empty if the JSON is enough.
[[nodiscard]] std::string xmlMark(const SchemaNode& node, const Value& content);

/// The text and the children of an XML element, with the prefixes that they use. With `only`, other
/// elements are left out.
[[nodiscard]] std::string contentAsXml(const Element& element,
                                       const std::set<const Element*>* only = nullptr);

}  // namespace backplane::model
