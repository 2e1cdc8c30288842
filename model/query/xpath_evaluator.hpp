#pragma once

#include <unordered_map>
#include <variant>

#include "model/query/xpath_syntax.hpp"

namespace backplane::model {

/// One evaluation of one expression. Functions are in xpath_functions.cpp.
class Evaluator {
public:
    using Result = std::variant<NodeSet, bool, double, std::string>;

    struct Focus {
        const Node* node;
        std::size_t position = 1;
        std::size_t size = 1;
    };

    Evaluator(const XPath& xpath, const XPathContext& context)
        : xpath_(xpath), context_(context), budget_(context.budget) {}

    Result evaluate(const Expr& expr, const Focus& focus);
    NodeSet path(const Expr& expr, const Focus& focus, std::size_t steps);
    NodeSet nodes(const Expr& expr, const Focus& focus);
    static bool truth(const Result& value);
    /// True for the text below a leaf. Such a node lives as long as the evaluator.
    static bool isText(const Node& node) {
        return node.schema().isTerminal() && node.schema().name.empty();
    }

private:
    void spend(std::size_t cost = 1);
    [[nodiscard]] bool sees(const Node& node) const;
    std::string text(const Node& node);
    std::string text(const Result& value);
    /// As text(), but an identity has its module's name, whichever prefix the expression has for
    /// it.
    std::string comparable(const Node& node);
    [[nodiscard]] std::string withPrefix(std::string_view identity) const;
    double number(const Result& value);
    static double number(std::string_view text);

    bool compare(Op op, const Result& left, const Result& right);
    bool compareScalars(Op op, const Result& left, const Result& right);
    [[nodiscard]] std::string canonical(const SchemaNode& leaf, const std::string& literal) const;
    [[nodiscard]] std::string identity(std::string_view name) const;

    NodeSet children(const Node& node);
    void descend(const Node& node, NodeSet& out);
    NodeSet along(Axis axis, const Node& node);
    bool lookUp(const AxisStep& step, const Node& parent, const SchemaNode& list, NodeSet& out);
    const Node* textBelow(const Node& leaf);
    NodeSet withTexts(Axis axis, const Node& from, const NodeSet& elements);
    NodeSet select(const AxisStep& step, const Node& node, bool needsTexts);
    void filter(NodeSet& set, const std::vector<Expr>& predicates);
    std::size_t position(const Node& node);
    void sort(NodeSet& set);

    Result call(const Expr& expr, const Focus& focus);
    Result callOnNodes(const Expr& expr, const Focus& focus);
    Result callOnText(const Expr& expr, const Focus& focus);
    NodeSet dereference(const Node& node);

    const XPath& xpath_;
    const XPathContext& context_;
    std::size_t budget_;
    std::unordered_map<const Node*, std::size_t> positions_;
    std::unordered_map<const SchemaNode*, SchemaNode> textKinds_;
    std::unordered_map<const Node*, Node> texts_;
};

}  // namespace backplane::model
