#include "model/query/xpath_analysis.hpp"

#include <algorithm>
#include <array>

#include "model/query/xpath_syntax.hpp"

namespace backplane::model {
namespace {

constexpr unsigned maxDereferences = 8;
constexpr std::array readNoText{Function::Count,     Function::Not,  Function::Boolean,
                                Function::LocalName, Function::Name, Function::NamespaceUri};

/// Where a path has arrived. `own` marks the context node and its ancestors.
struct Reach {
    Dependency at;
    bool own = false;
    bool isText = false;  ///< It is the text below that leaf.
    bool operator==(const Reach&) const = default;
};

using Reaches = std::vector<Reach>;

auto rankOf(const Dependency& item) { return std::tie(item.atom->id, item.top, item.joins); }

/// Runs an expression on the schema in place of data.
class Analysis {
public:
    explicit Analysis(const SchemaNode& context) : current_{{&context, context.depth}, true} {}

    Reaches run(const XPath& xpath) { return visit(xpath.syntax(), {current_}); }

    std::vector<Dependency> found;

private:
    /// Notes that the nodes' existence is read.
    void read(const Reaches& reaches) {
        for (const auto& reach : reaches) {
            if (!reach.own) found.push_back(reach.at);
        }
    }

    /// Notes that their text is read, which for an inner node is that of all below it.
    void readText(const Reaches& reaches) {
        read(reaches);
        Reaches below;
        for (const auto& reach : reaches) descend(reach, below);
        read(below);
    }

    void down(const Reach& from, Reaches& out) const {
        const auto& node = *from.at.atom;
        for (const auto* child : node.children)
            out.push_back({{child, from.at.top, from.at.joins}});
        const auto& context = *current_.at.atom;
        if (node.depth < context.depth && node.contains(context)) {
            const auto& next = context.ancestor(node.depth + 1);
            if (!next.isData()) out.push_back({{&next, from.at.top, from.at.joins}});
        }
    }

    void descend(const Reach& from, Reaches& out) const {
        Reaches children;
        down(from, children);
        for (const auto& child : children) {
            out.push_back(child);
            descend(child, out);
        }
    }

    static Reach up(Reach reach) {
        auto& at = reach.at;
        std::erase_if(at.joins, [&](const Join& join) { return join.key->parent == at.atom; });
        at.atom = at.atom->parent;
        reach.own = at.atom->depth <= at.top;
        at.top = std::min(at.top, at.atom->depth);
        return reach;
    }

    [[nodiscard]] Reach root() const { return {{&current_.at.atom->ancestor(0), 0}, true}; }

    [[nodiscard]] Reaches along(const AxisStep& step, const Reach& from) const {
        const auto axis = step.axis;
        Reaches out;
        if (from.isText) {
            if (axis == Axis::Self || axis == Axis::DescendantOrSelf ||
                axis == Axis::AncestorOrSelf)
                out.push_back(from);
            const auto rest = axis == Axis::Parent     ? Axis::Self
                              : axis == Axis::Ancestor ? Axis::AncestorOrSelf
                                                       : axis;
            if (rest != axis || axis == Axis::AncestorOrSelf || axis == Axis::Following ||
                axis == Axis::Preceding)
                addElements(rest, {from.at, from.own}, out);
        } else {
            addElements(axis, from, out);
        }
        const bool wantsText =
            step.test == AxisStep::Test::Text || step.test == AxisStep::Test::Node;
        if (wantsText && (axis == Axis::Descendant || axis == Axis::DescendantOrSelf ||
                          axis == Axis::Following || axis == Axis::Preceding)) {
            for (const auto& leaf : Reaches(out)) addText(leaf, out);
        }
        if (wantsText && (axis == Axis::Child || axis == Axis::Descendant)) addText(from, out);
        std::erase_if(out, [&](const Reach& reach) {
            return reach.isText ? !wantsText : !step.matches(*reach.at.atom);
        });
        return out;
    }

    static void addText(const Reach& leaf, Reaches& out) {
        if (!leaf.isText && !leaf.at.atom->types.empty()) out.push_back({leaf.at, leaf.own, true});
    }

    void addElements(Axis axis, Reach from, Reaches& out) const {
        if (axis == Axis::Self || axis == Axis::DescendantOrSelf || axis == Axis::AncestorOrSelf)
            out.push_back(from);
        const bool hasParent = from.at.atom->parent != nullptr;
        if (axis == Axis::Child) down(from, out);
        if (axis == Axis::Descendant || axis == Axis::DescendantOrSelf) descend(from, out);
        if (axis == Axis::Parent && hasParent) out.push_back(up(from));
        if (axis == Axis::Following || axis == Axis::Preceding) descend(root(), out);
        if ((axis == Axis::FollowingSibling || axis == Axis::PrecedingSibling) && hasParent)
            down(up(from), out);
        while ((axis == Axis::Ancestor || axis == Axis::AncestorOrSelf) &&
               from.at.atom->parent != nullptr) {
            out.push_back(from = up(from));
        }
    }

    /// The one leaf that a plain path from current() names, if that is what `expr` is.
    std::optional<Dependency> plainLeaf(const Expr& expr) {
        const bool plain =
            expr.op == Op::Path && !expr.args.empty() && expr.args[0].calls(Function::Current);
        if (!plain && !expr.calls(Function::Current)) return std::nullopt;
        const auto reaches = visit(expr, {});
        if (reaches.size() != 1 || reaches[0].at.atom->types.empty()) return std::nullopt;
        return reaches[0].at;
    }

    void narrow(const AxisStep& step, Reach& reach) {
        if (step.axis != Axis::Child) return;
        for (const auto& test : keyTests(step, *reach.at.atom)) {
            if (const auto leaf = plainLeaf(*test.value))
                reach.at.joins.push_back({test.key, leaf->atom, leaf->top});
        }
    }

    static void dedupe(Reaches& reaches) {
        std::ranges::sort(reaches, {}, [](const Reach& reach) {
            return std::tuple(rankOf(reach.at), reach.isText);
        });
        reaches.erase(std::unique(reaches.begin(), reaches.end()), reaches.end());
    }

    Reaches path(const Expr& expr, const Reaches& focus) {
        auto reaches = !expr.args.empty() ? visit(expr.args[0], focus)
                       : expr.absolute    ? Reaches{root()}
                                          : focus;
        filter(reaches, expr.predicates);
        for (const auto& step : expr.steps) {
            // What lies above a node comes and goes with it, so a step down reads only its end.
            if (step.axis != Axis::Child) read(reaches);
            Reaches next;
            for (const auto& from : reaches) {
                for (auto reach : along(step, from)) {
                    narrow(step, reach);
                    next.push_back(reach);
                }
            }
            reaches = std::move(next);
            dedupe(reaches);
            filter(reaches, step.predicates);
        }
        return reaches;
    }

    void filter(const Reaches& reaches, const std::vector<Expr>& predicates) {
        for (const auto& predicate : predicates) {
            read(reaches);
            read(visit(predicate, reaches));
        }
    }

    Reaches dereference(const Reaches& leafs) {
        Reaches out;
        for (const auto& leaf : leafs) {
            for (const auto& type : leaf.at.atom->types) {
                if (type.leafref && ++dereferences_ <= maxDereferences) {
                    const auto outer = std::exchange(current_, leaf);
                    auto targets = visit(type.leafref->syntax(), {leaf});
                    current_ = outer;
                    for (auto& target : targets) {
                        if (target.at.atom->isKey && !target.own &&
                            target.at.atom->depth > target.at.top + 1) {
                            target.at.joins.push_back({target.at.atom, leaf.at.atom, leaf.at.top});
                        }
                        out.push_back(target);
                    }
                } else if (type.leafref || type.name == "instance-identifier") {
                    descend(root(), out);
                }
            }
        }
        read(out);
        return out;
    }

    Reaches visit(const Expr& expr, const Reaches& focus) {
        if (expr.op == Op::Path) return path(expr, focus);
        if (expr.calls(Function::Current)) return {current_};
        const bool existenceOnly =
            expr.op == Op::And || expr.op == Op::Or ||
            (expr.op == Op::Call && std::ranges::count(readNoText, expr.function) != 0);
        Reaches all;
        for (const auto& arg : expr.args)
            std::ranges::copy(visit(arg, focus), std::back_inserter(all));
        dedupe(all);
        if (expr.op == Op::Union) return all;
        existenceOnly ? read(all) : readText(all);
        return expr.calls(Function::Deref) ? dereference(all) : Reaches();
    }

    Reach current_;
    unsigned dereferences_ = 0;
};

}  // namespace

std::vector<Dependency> dependenciesOf(const XPath& xpath, const SchemaNode& context) {
    Analysis analysis(context);
    for (const auto& reach : analysis.run(xpath)) {
        if (!reach.own) analysis.found.push_back(reach.at);
    }
    auto found = std::move(analysis.found);
    std::ranges::sort(found, {}, rankOf);
    found.erase(std::unique(found.begin(), found.end()), found.end());
    return found;
}

std::vector<Dependency> targetsOf(const XPath& xpath, const SchemaNode& context) {
    std::vector<Dependency> targets;
    for (const auto& reach : Analysis(context).run(xpath)) targets.push_back(reach.at);
    return targets;
}

}  // namespace backplane::model
