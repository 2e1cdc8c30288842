#pragma once

#include <string>
#include <vector>

#include "model/query/xpath.hpp"

namespace backplane::model {

enum class Op : std::uint8_t {
    Or,
    And,
    Equal,
    NotEqual,
    Less,
    LessEqual,
    Greater,
    GreaterEqual,
    Add,
    Subtract,
    Multiply,
    Divide,
    Modulo,
    Negate,
    Union,
    Literal,
    Number,
    Call,
    Path,
};

/// The comparison with its sides exchanged.
[[nodiscard]] Op mirrored(Op op);

enum class Axis : std::uint8_t {
    Child,
    Self,
    Descendant,
    DescendantOrSelf,
    FollowingSibling,
    Following,
    Attribute,
    Namespace,
    Parent,
    Ancestor,
    AncestorOrSelf,
    PrecedingSibling,
    Preceding,
};

enum class Function : std::uint8_t {
    Last,
    Position,
    Count,
    Id,
    LocalName,
    NamespaceUri,
    Name,
    String,
    Concat,
    StartsWith,
    Contains,
    SubstringBefore,
    SubstringAfter,
    Substring,
    StringLength,
    NormalizeSpace,
    Translate,
    Boolean,
    Not,
    True,
    False,
    Lang,
    Number,
    Sum,
    Floor,
    Ceiling,
    Round,
    Current,
    ReMatch,
    Deref,
    DerivedFrom,
    DerivedFromOrSelf,
    EnumValue,
    BitIsSet,
};

struct AxisStep {
    enum class Test : std::uint8_t { Name, Element, Node, Text, Nothing };

    Axis axis = Axis::Child;
    Test test = Test::Node;
    const Module* module = nullptr;  ///< Null matches any.
    std::string name{};
    std::vector<Expr> predicates;

    [[nodiscard]] bool matches(const SchemaNode& node) const;
};

/// A node of the syntax tree. A path starts at `args[0]` if there is one.
struct Expr {
    Op op = Op::Path;
    Function function = Function::Last;
    bool absolute = false;
    double number = 0;
    std::string text{};
    std::vector<Expr> args{};
    std::vector<Expr> predicates{};  ///< Those of a filter expression, applied to `args[0]`.
    std::vector<AxisStep> steps{};

    [[nodiscard]] bool calls(Function called) const { return op == Op::Call && function == called; }
    /// True if its value depends on the context node or position; current() does not count.
    [[nodiscard]] bool usesContext() const;
};

/// A predicate, or a part of one, of the form `key = value` where the value needs no context.
struct KeyTest {
    const SchemaNode* key;
    const Expr* value;
};

/// The key tests that every entry selected by `step` passes, and that may be applied first.
/// With `anyLeaf`, tests of the entry's other leafs count too.
[[nodiscard]] std::vector<KeyTest> keyTests(const AxisStep& step, const SchemaNode& list,
                                            bool anyLeaf = false);

[[nodiscard]] Expr parseXPath(std::string_view text, const Prefixes& prefixes);

}  // namespace backplane::model
