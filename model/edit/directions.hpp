#pragma once

// What the attributes of an edit's elements say: RFC 6241 section 7.2, RFC 7950 section 7.8.6 and
// RFC 6243 section 4.5.2.

#include "base/error.hpp"
#include "model/tree/node.hpp"

namespace backplane::model {

enum class EditOperation : std::uint8_t { Merge, Replace, Create, Delete, Remove, None };
enum class Where : std::uint8_t { Unspecified, First, Last, Before, After };

[[nodiscard]] std::optional<EditOperation> editOperationNamed(std::string_view name);
[[nodiscard]] std::optional<Where> whereNamed(std::string_view name);
[[nodiscard]] inline bool removes(EditOperation operation) {
    return operation == EditOperation::Delete || operation == EditOperation::Remove;
}

/// Where an entry of a user-ordered list goes.
struct Placement {
    Where where = Where::Unspecified;
    Keys anchor{};
};

/// Throws unknown-attribute for one that the edit would not heed, unless it is of a namespace that
/// the server does not know. `takesOperations` admits `operation` and `insert`.
void checkAttributes(const Node& parent, const SchemaNode& schema, const Element& element,
                     bool takesOperations);
/// For the element around an edit's top-level nodes, such as <config>.
void refuseOperations(const Element& wrapper);

[[nodiscard]] std::optional<EditOperation> operationOf(const Node& parent, const SchemaNode& schema,
                                                       const Element& element);
[[nodiscard]] Placement placementOf(const Element& element, const Node& named);
[[nodiscard]] bool isTaggedAsDefault(const Element& element);

[[nodiscard]] base::Error badAttribute(const Node& named, std::string attribute,
                                       std::string message, ErrorTag tag = ErrorTag::BadAttribute);

}  // namespace backplane::model
