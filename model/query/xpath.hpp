#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "model/tree/node.hpp"

namespace backplane::model {

struct Expr;
struct Step;

/// How the names in an expression find their modules. Module names always work as prefixes.
struct Prefixes {
    const Schema* schema;
    std::map<std::string, const Module*, std::less<>> declared{};
    const Module* unprefixed = nullptr;  ///< Null lets a bare name match in any module.

    /// The prefixes in scope at an XML element.
    static Prefixes at(const Schema& schema, const Element* source);
    [[nodiscard]] const Module* find(std::string_view prefix) const;
};

struct XPathContext {
    const Node* node;
    /// An unlinked node that counts as a child of its parent, such as an operation's input.
    const Node* extra = nullptr;
    Visible visible{};
    /// Nodes that the evaluation may visit before it ends in a resource-denied Error.
    std::size_t budget = SIZE_MAX;
    bool hidePasswords = false;  ///< A leaf marked ncx:password then has no text.
    /// Where a predicate gives only some keys of a list: appends the entries that can have them,
    /// or returns false if the whole list must be read.
    std::function<bool(const Node& parent, const Step& keys, NodeSet& entries)> narrow{};
};

/// A compiled XPath 1.0 expression, with the functions of RFC 7950 section 10.
class XPath {
public:
    /// Throws an invalid-value Error that names the fault.
    XPath(std::string text, Prefixes prefixes);

    [[nodiscard]] bool test(const XPathContext& context) const;
    /// In document order, with a leaf in place of its text. Throws an Error if the result is not a
    /// node set.
    [[nodiscard]] NodeSet select(const XPathContext& context) const;
    /// What the first `steps` steps of a location path select.
    [[nodiscard]] NodeSet selectPrefix(const XPathContext& context, std::size_t steps) const;

    [[nodiscard]] const std::string& text() const { return text_; }
    [[nodiscard]] const Expr& syntax() const { return *syntax_; }
    [[nodiscard]] const Prefixes& prefixes() const { return prefixes_; }

private:
    std::string text_;
    Prefixes prefixes_;
    std::shared_ptr<const Expr> syntax_;
};

}  // namespace backplane::model
