#include "model/edit/directions.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "base/text.hpp"
#include "model/tree/bind.hpp"
#include "model/tree/path.hpp"

namespace backplane::model {
namespace {

using base::Error;

using namespace std::string_view_literals;

constexpr auto yangNs = "urn:ietf:params:xml:ns:yang:1"sv;
constexpr std::array defaultNamespaces{""sv, "urn:ietf:params:xml:ns:netconf:default:1.0"sv,
                                       "urn:ietf:params:xml:ns:yang:ietf-netconf-with-defaults"sv,
                                       "ietf-netconf-with-defaults"sv};

bool isDefaultTag(const Attribute& attribute) {
    return attribute.name == "default" && std::ranges::count(defaultNamespaces, attribute.ns) != 0;
}

bool directs(const Attribute& attribute) {
    return attribute.name == "operation" || attribute.name == "insert";
}

/// Why it cannot be heeded, or nothing.
std::optional<std::string> objectionTo(const Attribute& attribute, const SchemaNode& schema,
                                       const Element& element, bool takesOperations) {
    const auto ns = attribute.ns;
    if (directs(attribute)) {
        const auto wanted = attribute.name == "operation" ? netconfNs : yangNs;
        if (element.isJson()) return "JSON has none; use XML or YANG Patch";
        if (!takesOperations) return "only NETCONF takes it";
        if (!ns.empty() && ns != wanted) return fmt::format("it belongs in namespace {}", wanted);
        return std::nullopt;
    }
    if (isDefaultTag(attribute)) {
        const auto value = attribute.value;
        if (value == "true" || value == "false" || value == "1" || value == "0")
            return std::nullopt;
        return "it must be true or false";
    }
    const bool isAnchor = (attribute.name == "key" || attribute.name == "value") &&
                          (ns.empty() || ns == yangNs) && element.attribute(yangNs, "insert");
    if (isAnchor || (schema.kind == Kind::Any && attribute.name.starts_with('@')))
        return std::nullopt;
    if (attribute.name.starts_with('@')) return "it must hold annotations of a member beside it";
    if (ns == netconfNs || ns == yangNs || std::ranges::count(defaultNamespaces, ns) != 0) {
        return "an edit has operation, insert with key or value, and default" +
               base::suggest(attribute.name, {"operation", "insert", "default"});
    }
    if (moduleOf(*schema.module->schema, element, attribute) != nullptr)
        return "annotations are not stored";
    return std::nullopt;
}

}  // namespace

std::optional<EditOperation> editOperationNamed(std::string_view name) {
    constexpr std::array names{"merge"sv,  "replace"sv, "create"sv,
                               "delete"sv, "remove"sv,  "none"sv};
    const auto* found = std::ranges::find(names, name);
    return found != names.end() ? std::optional(EditOperation(found - names.begin()))
                                : std::nullopt;
}

std::optional<Where> whereNamed(std::string_view name) {
    constexpr std::array names{"first"sv, "last"sv, "before"sv, "after"sv};
    const auto* found = std::ranges::find(names, name);
    return found != names.end() ? std::optional(Where(found - names.begin() + 1)) : std::nullopt;
}

void checkAttributes(const Node& parent, const SchemaNode& schema, const Element& element,
                     bool takesOperations) {
    for (const auto& attribute : Chain<Attribute>{element.attributes()}) {
        if (const auto cause = objectionTo(attribute, schema, element, takesOperations))
            throw unknownAttribute(Path::of(parent, schema), element, attribute, *cause);
    }
}

void refuseOperations(const Element& wrapper) {
    for (const auto& attribute : Chain<Attribute>{wrapper.attributes()}) {
        if (directs(attribute))
            throw unknownAttribute({}, wrapper, attribute, "it belongs on a data node");
    }
}

std::optional<EditOperation> operationOf(const Node& parent, const SchemaNode& schema,
                                         const Element& element) {
    const auto name = element.attribute(netconfNs, "operation");
    if (!name) return std::nullopt;
    const auto parsed = editOperationNamed(base::trim(*name));
    if (parsed && parsed != EditOperation::None && !(schema.isKey && removes(*parsed)))
        return parsed;
    throw badAttribute(Node(schema, &parent), "operation",
                       schema.isKey ? "a key goes only with its entry"
                                    : "operation must be merge, replace, create, delete or remove");
}

Placement placementOf(const Element& element, const Node& named) {
    const auto insert = element.attribute(yangNs, "insert");
    if (!insert) return {};
    const auto where = whereNamed(base::trim(*insert));
    if (!where) throw badAttribute(named, "insert", "insert must be first, last, before or after");
    const auto& schema = named.schema();
    if (*where < Where::Before || !schema.isMultiple()) return {*where};
    const std::string name = schema.kind == Kind::List ? "key" : "value";
    const auto anchor = element.attribute(yangNs, name);
    if (!anchor) {
        throw badAttribute(named, name,
                           fmt::format("insert {} needs the attribute {}", *insert, name),
                           ErrorTag::MissingAttribute);
    }
    try {
        // A string of a union may look like a number that is written differently.
        if (schema.kind == Kind::LeafList && schema.isUnion &&
            named.parent()->find(schema, *anchor) != nullptr)
            return {*where, {std::string(*anchor)}};
        if (schema.kind == Kind::LeafList)
            return {*where, {parseValue(schema, *anchor, &element).text}};
        const auto step = Path::parseKeys(schema, *anchor, &element);
        if (step.isComplete()) return {*where, step.values()};
    } catch (const Error& error) {
        throw badAttribute(named, name, error.message);
    }
    throw badAttribute(named, name, "the attribute must give every key of " + schema.name);
}

bool isTaggedAsDefault(const Element& element) {
    for (const auto& attribute : Chain<Attribute>{element.attributes()}) {
        if (isDefaultTag(attribute)) return attribute.value == "true" || attribute.value == "1";
    }
    return false;
}

Error badAttribute(const Node& named, std::string attribute, std::string message, ErrorTag tag) {
    return Error(tag, std::move(message))
        .at(Path::of(named))
        .with("bad-attribute", std::move(attribute))
        .with("bad-element", named.schema().name);
}

}  // namespace backplane::model
