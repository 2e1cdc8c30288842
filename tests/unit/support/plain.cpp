#include "tests/unit/support/plain.hpp"

#include <algorithm>
#include <array>

#include "base/escape.hpp"

namespace backplane::test {
namespace {

using namespace model;

void appendAttributes(std::string& out, const Plain& node) {
    constexpr std::array operations{"merge", "replace", "create", "delete", "remove"};
    constexpr std::array places{"", "first", "last", "before", "after"};
    if (node.operation) {
        out += R"( xmlns:nc="urn:ietf:params:xml:ns:netconf:base:1.0")";
        base::appendXmlAttribute(out, "nc:operation", operations.at(std::size_t(*node.operation)));
    }
    const auto& [where, anchor] = node.placement;
    if (where == Where::Unspecified) return;
    out += R"( xmlns:yang="urn:ietf:params:xml:ns:yang:1")";
    base::appendXmlAttribute(out, "yang:insert", places.at(std::size_t(where)));
    if (where < Where::Before) return;
    if (node.schema->kind == Kind::LeafList) {
        base::appendXmlAttribute(out, "yang:value", anchor[0]);
        return;
    }
    std::string predicates;
    for (std::size_t i = 0; i < anchor.size(); ++i) {
        predicates += "[" + node.schema->keys[i]->name + "=\"" + anchor[i] + "\"]";
    }
    base::appendXmlAttribute(out, "yang:key", predicates);
}

void appendXml(std::string& out, const Plain& node) {
    const auto& schema = *node.schema;
    out.append("<").append(schema.name);
    if (schema.module != schema.parent->module)
        base::appendXmlAttribute(out, "xmlns", schema.module->ns);
    appendAttributes(out, node);
    if (hasPrefixes(node.value.kind)) {
        const auto value = withXmlPrefixes(schema, node.value.text, node.value.kind);
        base::appendXmlText(out.append(value.declarations).append(">"), value.text);
    } else if (schema.kind == Kind::Any) {
        out.append(">").append(node.value.text);
    } else {
        base::appendXmlText(out.append(">"), node.value.text);
    }
    for (const auto& child : node.children) appendXml(out, child);
    out.append("</").append(schema.name).append(">");
}

void appendListing(std::string& out, const Plain& node) {
    std::vector<const Plain*> sorted;
    sorted.reserve(node.children.size());
    for (const auto& child : node.children) sorted.push_back(&child);
    std::ranges::stable_sort(sorted, {}, [](const Plain* child) { return child->schema->id; });
    for (const auto* child : sorted) {
        out.append(child->schema->depth, ' ').append(child->schema->name).append(" ");
        out.append(child->value.text).append(child->isDefault ? " (default)\n" : "\n");
        appendListing(out, *child);
    }
}

}  // namespace

Plain Plain::of(const Node& node) {
    Plain plain{
        &node.schema(), {std::string(node.value()), node.valueKind()}, {}, node.isDefault()};
    forEachChild(node, [&](const Node& child) { plain.children.push_back(of(child)); });
    return plain;
}

Keys Plain::keys() const {
    if (schema->kind == Kind::LeafList) return {value.text};
    Keys values;
    for (std::size_t i = 0; i < schema->keys.size(); ++i) values.push_back(children[i].value.text);
    return values;
}

bool Plain::isSame(const Plain& other) const {
    return schema == other.schema && keys() == other.keys();
}

bool Plain::exists() const {
    return !schema->isStructural() || std::ranges::any_of(children, &Plain::exists);
}

std::string Plain::xml() const {
    std::string out;
    for (const auto& child : children) appendXml(out, child);
    return out;
}

std::string Plain::listing() const {
    std::string out;
    appendListing(out, *this);
    return out;
}

std::string anyContent(const SchemaNode& schema, const std::string& text) {
    return base::xmlElement("note", text, schema.module->ns);
}

}  // namespace backplane::test
