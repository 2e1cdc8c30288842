#include "model/query/xpath_evaluator.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>

#include "base/error.hpp"
#include "base/text.hpp"
#include "model/tree/path.hpp"

namespace backplane::model {
namespace {

bool hasOneDepth(const NodeSet& set) {
    return std::ranges::all_of(
        set, [&](const Node* node) { return node->schema().depth == set[0]->schema().depth; });
}

bool holdsOnlyIntegers(const SchemaNode& leaf) {
    return leaf.types.size() == 1 &&
           (leaf.types[0].name.starts_with("int") || leaf.types[0].name.starts_with("uint"));
}

}  // namespace

Prefixes Prefixes::at(const Schema& schema, const Element* source) {
    Prefixes prefixes{&schema};
    for (const auto& item : Chain<Namespace>{source != nullptr ? source->scope() : nullptr}) {
        if (!item.prefix.empty())
            prefixes.declared.emplace(item.prefix, schema.moduleByNamespace(item.uri));
    }
    return prefixes;
}

const Module* Prefixes::find(std::string_view prefix) const {
    const auto found = declared.find(prefix);
    if (found != declared.end()) return found->second;
    if (prefix.empty()) return unprefixed;
    // libyang lists only the prefixes that stand in the expression's own text.
    if (const auto* home = unprefixed != nullptr ? find("") : nullptr) {
        if (home->ownPrefix == prefix) return home;
        for (const auto& [name, imported] : home->imports) {
            if (imported == prefix) return schema->module(name);
        }
    }
    return schema->moduleByQualifier(prefix);
}

XPath::XPath(std::string text, Prefixes prefixes)
    : text_(std::move(text)),
      prefixes_(std::move(prefixes)),
      syntax_(std::make_shared<Expr>(parseXPath(text_, prefixes_))) {}

bool XPath::test(const XPathContext& context) const {
    return Evaluator::truth(Evaluator(*this, context).evaluate(*syntax_, {context.node}));
}

NodeSet XPath::select(const XPathContext& context) const {
    Evaluator evaluator(*this, context);
    auto set = evaluator.nodes(*syntax_, {context.node});
    for (auto& node : set) node = Evaluator::isText(*node) ? node->parent() : node;
    set.erase(std::unique(set.begin(), set.end()), set.end());
    return set;
}

NodeSet XPath::selectPrefix(const XPathContext& context, std::size_t steps) const {
    return Evaluator(*this, context).path(*syntax_, {context.node}, steps);
}

void Evaluator::spend(std::size_t cost) {
    if (budget_ < cost) {
        throw base::Error(ErrorTag::ResourceDenied,
                          fmt::format("XPath {} takes more than {} steps; narrow it",
                                      base::inQuotes(xpath_.text()), context_.budget));
    }
    budget_ -= cost;
    base::breatheOrGiveUp();
}

bool Evaluator::sees(const Node& node) const { return !context_.visible || context_.visible(node); }

bool Evaluator::truth(const Result& value) {
    if (const auto* set = std::get_if<NodeSet>(&value)) return !set->empty();
    if (const auto* real = std::get_if<double>(&value)) return *real != 0 && !std::isnan(*real);
    if (const auto* string = std::get_if<std::string>(&value)) return !string->empty();
    return std::get<bool>(value);
}

std::string Evaluator::text(const Node& node) {
    spend(1 + node.value().size() / 64);
    if (context_.hidePasswords && node.schema().isPassword() && node.schema().isTerminal())
        return "";
    if (node.valueKind() == ValueKind::Identity) return withPrefix(node.value());
    std::string out(node.value());
    if (!node.schema().isTerminal()) {
        for (const auto* child : children(node)) out += text(*child);
    }
    return out;
}

std::string Evaluator::comparable(const Node& node) {
    if (node.valueKind() != ValueKind::Identity || node.schema().isPassword()) return text(node);
    spend();
    return std::string(node.value());
}

// RFC 7950 section 9.10.3. That is about a module's expressions, so a filter sees the module's
// name.
std::string Evaluator::withPrefix(std::string_view identity) const {
    const auto& prefixes = xpath_.prefixes();
    const auto colon = identity.find(':');
    const auto* module = prefixes.schema->module(identity.substr(0, colon));
    if (prefixes.unprefixed == nullptr || module == nullptr) return std::string(identity);
    const auto with = [&](std::string_view prefix) {
        return fmt::format("{}{}", prefix, identity.substr(colon));
    };
    for (const auto& [prefix, declared] : prefixes.declared) {
        if (declared == module && !prefix.empty()) return with(prefix);
    }
    const auto* home = prefixes.find("");
    if (module == home) return with(module->ownPrefix);
    if (const auto found = home->imports.find(module->name); found != home->imports.end())
        return with(found->second);
    return with(prefixes.find(module->prefix) == module ? module->prefix : module->name);
}

std::string Evaluator::text(const Result& value) {
    if (const auto* set = std::get_if<NodeSet>(&value))
        return set->empty() ? "" : text(*set->front());
    if (const auto* string = std::get_if<std::string>(&value)) return *string;
    if (const auto* flag = std::get_if<bool>(&value)) return *flag ? "true" : "false";
    const auto real = std::get<double>(value);
    if (std::isnan(real)) return "NaN";
    if (std::isinf(real)) return real < 0 ? "-Infinity" : "Infinity";
    std::array<char, 400> digits{};
    return {digits.data(),
            std::to_chars(digits.begin(), digits.end(), real + 0.0, std::chars_format::fixed).ptr};
}

double Evaluator::number(std::string_view text) {
    text = base::trim(text);
    double value = 0;
    const auto read = std::from_chars(text.begin(), text.end(), value, std::chars_format::fixed);
    return read.ec == std::errc() && read.ptr == text.end() && std::isfinite(value) ? value : NAN;
}

double Evaluator::number(const Result& value) {
    if (const auto* real = std::get_if<double>(&value)) return *real;
    if (const auto* flag = std::get_if<bool>(&value)) return *flag ? 1 : 0;
    return number(std::string_view(text(value)));
}

std::string Evaluator::identity(std::string_view name) const {
    const auto colon = name.find(':');
    const auto* module =
        xpath_.prefixes().find(colon == std::string_view::npos ? "" : name.substr(0, colon));
    return module != nullptr ? fmt::format("{}:{}", module->name, name.substr(colon + 1))
                             : std::string(name);
}

std::string Evaluator::canonical(const SchemaNode& leaf, const std::string& literal) const {
    // Integers, enums and booleans are written one way, or are compared as written.
    if (leaf.anyString || leaf.types.empty() || holdsOnlyIntegers(leaf) ||
        (leaf.types.size() == 1 &&
         (leaf.types[0].isEnumeration || leaf.types[0].name == "boolean"))) {
        return literal;
    }
    for (const auto& form : {leaf.usesPrefixes ? identity(literal) : literal, literal}) {
        if (auto value = tryParseValue(leaf, form);
            value && (form == literal || value->kind == ValueKind::Identity)) {
            return std::move(value->text);
        }
    }
    return literal;
}

bool Evaluator::compareScalars(Op op, const Result& left, const Result& right) {
    if (op == Op::Equal || op == Op::NotEqual) {
        const auto either = [&]<class T>(T) {
            return std::holds_alternative<T>(left) || std::holds_alternative<T>(right);
        };
        const bool same = either(true) ? truth(left) == truth(right)
                          : either(0.0)
                              ? number(left) == number(right)
                              : std::get<std::string>(left) == std::get<std::string>(right);
        return same == (op == Op::Equal);
    }
    const auto a = number(left);
    const auto b = number(right);
    return op == Op::Less        ? a < b
           : op == Op::LessEqual ? a <= b
           : op == Op::Greater   ? a > b
                                 : a >= b;
}

// XPath 1.0 section 3.4.
bool Evaluator::compare(Op op, const Result& left, const Result& right) {
    const auto* set = std::get_if<NodeSet>(&left);
    const auto* others = std::get_if<NodeSet>(&right);
    if (set == nullptr) {
        return others != nullptr ? compare(mirrored(op), right, left)
                                 : compareScalars(op, left, right);
    }
    if (std::holds_alternative<bool>(right)) return compareScalars(op, truth(left), right);
    const auto* literal =
        op == Op::Equal || op == Op::NotEqual ? std::get_if<std::string>(&right) : nullptr;
    const SchemaNode* typed = nullptr;
    Result wanted = others == nullptr ? right : Result();
    return std::ranges::any_of(*set, [&](const Node* node) {
        const Result value = comparable(*node);
        if (others != nullptr) {
            return std::ranges::any_of(*others, [&](const Node* other) {
                return compareScalars(op, value, comparable(*other));
            });
        }
        if (literal != nullptr && node->needsMark()) return compareScalars(op, value, right);
        if (literal != nullptr && std::exchange(typed, &node->schema()) != &node->schema()) {
            wanted = canonical(*typed, *literal);
        }
        return compareScalars(op, value, wanted);
    });
}

Evaluator::Result Evaluator::evaluate(const Expr& expr, const Focus& focus) {
    spend();
    const auto operand = [&](std::size_t index) { return evaluate(expr.args[index], focus); };
    switch (expr.op) {
        case Op::Or: return truth(operand(0)) || truth(operand(1));
        case Op::And: return truth(operand(0)) && truth(operand(1));
        case Op::Add: return number(operand(0)) + number(operand(1));
        case Op::Subtract: return number(operand(0)) - number(operand(1));
        case Op::Multiply: return number(operand(0)) * number(operand(1));
        case Op::Divide: return number(operand(0)) / number(operand(1));
        case Op::Modulo: return std::fmod(number(operand(0)), number(operand(1)));
        case Op::Negate: return -number(operand(0));
        case Op::Literal: return expr.text;
        case Op::Number: return expr.number;
        case Op::Call: return call(expr, focus);
        case Op::Path: return path(expr, focus, expr.steps.size());
        case Op::Union: {
            auto set = nodes(expr.args[0], focus);
            std::ranges::copy(nodes(expr.args[1], focus), std::back_inserter(set));
            sort(set);
            return set;
        }
        default: return compare(expr.op, operand(0), operand(1));
    }
}

NodeSet Evaluator::nodes(const Expr& expr, const Focus& focus) {
    auto value = evaluate(expr, focus);
    if (auto* set = std::get_if<NodeSet>(&value)) return std::move(*set);
    throw base::Error(ErrorTag::InvalidValue,
                      fmt::format("XPath {} gives a value where nodes are needed",
                                  base::inQuotes(xpath_.text())));
}

NodeSet Evaluator::children(const Node& node) {
    NodeSet out;
    forEachChild(node, [&](const Node& child) {
        spend();
        if (sees(child)) out.push_back(&child);
    });
    if (context_.extra != nullptr && context_.extra->parent() == &node)
        out.push_back(context_.extra);
    return out;
}

void Evaluator::descend(const Node& node, NodeSet& out) {
    out.push_back(&node);
    for (const auto* child : children(node)) descend(*child, out);
}

/// Nearest first.
NodeSet Evaluator::along(Axis axis, const Node& node) {
    NodeSet out;
    switch (axis) {
        case Axis::Child: return children(node);
        case Axis::Self: return {&node};
        case Axis::Parent: return node.parent() != nullptr ? NodeSet{node.parent()} : out;
        case Axis::Attribute:
        case Axis::Namespace: return out;
        case Axis::Descendant:
        case Axis::DescendantOrSelf:
            descend(node, out);
            if (axis == Axis::Descendant) out.erase(out.begin());
            return out;
        case Axis::Ancestor:
        case Axis::AncestorOrSelf:
            for (const auto* at = axis == Axis::Ancestor ? node.parent() : &node; at != nullptr;
                 at = at->parent()) {
                out.push_back(at);
            }
            return out;
        case Axis::FollowingSibling:
        case Axis::PrecedingSibling:
            if (node.parent() != nullptr) out = children(*node.parent());
            if (axis == Axis::PrecedingSibling) std::ranges::reverse(out);
            if (const auto self = std::ranges::find(out, &node); self != out.end()) {
                return {self + 1, out.end()};
            }
            return {};
        default:
            const bool forward = axis == Axis::Following;
            for (const auto* at = &node; at != nullptr; at = at->parent()) {
                for (const auto* sibling :
                     along(forward ? Axis::FollowingSibling : Axis::PrecedingSibling, *at)) {
                    const auto start = std::ssize(out);
                    descend(*sibling, out);
                    if (!forward) std::reverse(out.begin() + start, out.end());
                }
            }
            return out;
    }
}

/// Finds list entries without reading the list, if the predicates give keys one value each.
bool Evaluator::lookUp(const AxisStep& step, const Node& parent, const SchemaNode& list,
                       NodeSet& out) {
    if (list.keys.empty() || step.predicates.empty()) return false;
    const auto tests = keyTests(step, list);
    Step wanted{&list};
    for (const auto* key : list.keys) {
        auto& known = wanted.keys.emplace_back();
        const auto test = std::ranges::find(tests, key, &KeyTest::key);
        if (test == tests.end()) continue;
        const auto value = evaluate(*test->value, {&parent});
        const auto* set = std::get_if<NodeSet>(&value);
        if (set != nullptr && set->empty()) return true;
        if (const auto* literal = std::get_if<std::string>(&value)) {
            known = canonical(*key, *literal);
        } else if (set != nullptr
                       ? set->size() == 1
                       : std::holds_alternative<double>(value) && holdsOnlyIntegers(*key) &&
                             std::abs(std::get<double>(value)) < 1e15) {
            known = set != nullptr ? comparable(*set->front()) : text(value);
        }
    }
    if (!wanted.isComplete())
        return wanted.isNarrowed() && context_.narrow && context_.narrow(parent, wanted, out);
    if (const auto* entry = parent.find(list, wanted.values()); entry != nullptr && sees(*entry))
        out.push_back(entry);
    return true;
}

/// Null if it is no leaf, or is empty.
const Node* Evaluator::textBelow(const Node& leaf) {
    const auto& schema = leaf.schema();
    const auto value = schema.types.empty() ? "" : text(leaf);
    if (value.empty()) return nullptr;
    auto& kind = textKinds_[&schema];
    std::tie(kind.kind, kind.module, kind.depth) =
        std::tuple(Kind::Leaf, schema.module, schema.depth + 1);
    return &texts_.try_emplace(&leaf, kind, &leaf, std::string_view(value)).first->second;
}

/// Adds the text nodes that lie along an axis to its elements.
NodeSet Evaluator::withTexts(Axis axis, const Node& from, const NodeSet& elements) {
    NodeSet out;
    const auto addText = [&](const Node& leaf) {
        if (const auto* below = textBelow(leaf)) out.push_back(below);
    };
    if (axis == Axis::Child || axis == Axis::Descendant) addText(from);
    for (const auto* element : elements) {
        if (axis == Axis::Preceding) addText(*element);
        out.push_back(element);
        if (axis == Axis::Descendant || axis == Axis::DescendantOrSelf || axis == Axis::Following)
            addText(*element);
    }
    return out;
}

NodeSet Evaluator::select(const AxisStep& step, const Node& node, bool needsTexts) {
    NodeSet out;
    if (step.axis == Axis::Child && step.test == AxisStep::Test::Name) {
        for (const auto* named : node.schema().named(step.name)) {
            if (!step.matches(*named) || lookUp(step, node, *named, out)) continue;
            for (const auto* schema : {named, named->output}) {
                for (const auto& child :
                     Node::Instances{schema != nullptr ? node.first(*schema) : nullptr}) {
                    if (sees(child)) out.push_back(&child);
                }
            }
        }
        const auto* extra = context_.extra;
        if (extra != nullptr && extra->parent() == &node && step.matches(extra->schema()))
            out.push_back(extra);
    } else {
        const bool wantsText =
            step.test == AxisStep::Test::Text || step.test == AxisStep::Test::Node;
        out = along(step.axis, node);
        if (wantsText && needsTexts) out = withTexts(step.axis, node, out);
        std::erase_if(out, [&](const Node* found) {
            return isText(*found) ? !wantsText : !step.matches(found->schema());
        });
    }
    spend(1 + out.size());
    filter(out, step.predicates);
    if (step.axis >= Axis::Parent) std::ranges::reverse(out);
    return out;
}

void Evaluator::filter(NodeSet& set, const std::vector<Expr>& predicates) {
    for (const auto& predicate : predicates) {
        std::size_t kept = 0;
        for (std::size_t i = 0; i < set.size(); ++i) {
            const auto value = evaluate(predicate, {set[i], i + 1, set.size()});
            const auto* wanted = std::get_if<double>(&value);
            if (wanted != nullptr ? *wanted == double(i + 1) : truth(value)) set[kept++] = set[i];
        }
        set.resize(kept);
    }
}

NodeSet Evaluator::path(const Expr& expr, const Focus& focus, std::size_t steps) {
    NodeSet set = !expr.args.empty()
                      ? nodes(expr.args[0], focus)
                      : NodeSet{expr.absolute ? &focus.node->ancestor(0) : focus.node};
    filter(set, expr.predicates);
    for (const auto& step : std::span(expr.steps).first(steps)) {
        // Nothing lies below a text, so `//name` need make none.
        const bool needsTexts = &step == &expr.steps.back() || !step.predicates.empty() ||
                                std::next(&step)->axis != Axis::Child;
        if (set.size() == 1 && step.axis == Axis::Parent && step.test == AxisStep::Test::Node &&
            step.predicates.empty() && set[0]->parent() != nullptr) {
            set[0] = set[0]->parent();
        } else if (set.size() == 1) {
            set = select(step, *set[0], needsTexts);
        } else {
            NodeSet next;
            for (const auto* node : set)
                std::ranges::copy(select(step, *node, needsTexts), std::back_inserter(next));
            if (hasOneDepth(set) &&
                (step.axis <= Axis::DescendantOrSelf || step.axis == Axis::Parent)) {
                next.erase(std::unique(next.begin(), next.end()), next.end());
            } else {
                sort(next);
            }
            set = std::move(next);
        }
    }
    return set;
}

std::size_t Evaluator::position(const Node& node) {
    if (!node.isLinked()) return SIZE_MAX;
    if (!positions_.contains(&node)) {
        for (const auto& sibling : node.parent()->all(node.schema()))
            positions_.emplace(&sibling, positions_.size());
    }
    return positions_.at(&node);
}

void Evaluator::sort(NodeSet& set) {
    spend(set.size());
    std::ranges::sort(set);
    set.erase(std::unique(set.begin(), set.end()), set.end());
    std::ranges::sort(set, [&](const Node* left, const Node* right) {
        const auto depth = std::min(left->schema().depth, right->schema().depth);
        const auto* a = &left->ancestor(depth);
        const auto* b = &right->ancestor(depth);
        if (a == b) return left->schema().depth < right->schema().depth;
        for (; a->parent() != b->parent(); b = b->parent()) a = a->parent();
        return &a->schema() != &b->schema() ? a->schema().id < b->schema().id
                                            : position(*a) < position(*b);
    });
}

}  // namespace backplane::model
