#pragma once

#include "base/error.hpp"
#include "model/syntax/document.hpp"
#include "model/tree/node.hpp"

namespace backplane::model {

/// The schema node that an element names below `parent`, or an unknown-element Error.
[[nodiscard]] const SchemaNode& resolveElement(const Node& parent, const Element& element);
/// Throws unless the element has the form of that kind of node.
void checkShape(const Node& parent, const SchemaNode& schema, const Element& element);

/// True for an empty JSON array of a list, and for the later items of anyxml, which the first
/// brings.
[[nodiscard]] inline bool isNoInstance(const SchemaNode& schema, const Element& element) {
    return schema.kind == Kind::Any ? element.tag->isLaterItem
                                    : element.isEmptyArray() && schema.isMultiple();
}

/// An unlinked node with its value, or with its keys and nothing else.
[[nodiscard]] NodePtr bindIdentity(const Node& parent, const SchemaNode& schema,
                                   const Element& element);
/// An unlinked subtree. Bad parts of it go to `report` and are left out.
[[nodiscard]] NodePtr bindNode(const Node& parent, const SchemaNode& schema, const Element& element,
                               const base::Report& report = {});
/// Adds the element's children to `node`. In state, a repeated node merges with the first.
void bindChildren(Node& node, const Element& element, const base::Report& report = {});
/// Links `child`, or merges it into the node that has its keys; of two values the first stays.
Node& mergeChild(Node& parent, NodePtr child);

/// The loaded module that an attribute of the element belongs to, or null.
[[nodiscard]] const Module* moduleOf(const Schema& schema, const Element& element,
                                     const Attribute& attribute);
[[nodiscard]] base::Error unknownAttribute(base::NamedPath path, const Element& element,
                                           const Attribute& attribute, std::string_view cause = {});

/// Reads a configuration file in XML or JSON, with or without a <config>, <data> or <rpc-reply>
/// around it. The result's `config()` holds the top-level nodes as its children. The file may be
/// an export, so the limits on requests do not apply.
class ConfigText {
public:
    explicit ConfigText(std::string_view bytes);
    [[nodiscard]] const Element& config() const { return config_; }

private:
    Document document_;
    Element config_;
};

}  // namespace backplane::model
