// The functions of XPath 1.0 section 4 and RFC 7950 section 10.

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "base/error.hpp"
#include "base/text.hpp"
#include "model/query/pattern.hpp"
#include "model/query/xpath_evaluator.hpp"
#include "model/tree/path.hpp"

namespace backplane::model {
namespace {

constexpr std::size_t patternCost = 1000;

std::vector<std::string_view> characters(std::string_view text) {
    std::vector<std::string_view> out;
    while (!text.empty()) {
        out.push_back(text.substr(0, std::max<std::size_t>(base::characterLength(text), 1)));
        text.remove_prefix(out.back().size());
    }
    return out;
}

std::vector<std::string> words(std::string text) {
    std::ranges::replace_if(
        text, [](char c) { return c == '\t' || c == '\n' || c == '\r'; }, ' ');
    return base::split(text, ' ');
}

// XPath 1.0 section 4.4. Adding a half first would round twice and lose the sign of zero.
double roundHalfUp(double value) {
    const auto whole = std::floor(value);
    return std::copysign(value - whole >= 0.5 ? whole + 1 : whole, value);
}

std::string substring(std::string_view text, double first, double end) {
    std::string out;
    double position = 0;
    for (const auto character : characters(text)) {
        if (++position >= first && position < end) out += character;
    }
    return out;
}

std::string translate(std::string_view text, std::string_view from, std::string_view to) {
    const auto sources = characters(from);
    const auto targets = characters(to);
    std::string out;
    for (const auto character : characters(text)) {
        const auto index = std::size_t(std::ranges::find(sources, character) - sources.begin());
        out += index == sources.size() ? character : index < targets.size() ? targets[index] : "";
    }
    return out;
}

bool matchesPattern(const std::string& text, const std::string& pattern) {
    thread_local std::optional<Pattern> last;
    if (!last || last->text() != pattern) last.emplace(pattern);
    return last->matches(text);
}

double enumValue(const Node& node) {
    for (const auto& type : node.schema().types) {
        const auto enums = type.enums();
        if (const auto found = enums.find(node.value()); found != enums.end()) return found->second;
    }
    return NAN;
}

}  // namespace

Evaluator::Result Evaluator::call(const Expr& expr, const Focus& focus) {
    const auto first = [&] { return evaluate(expr.args[0], focus); };
    switch (expr.function) {
        case Function::Last: return double(focus.size);
        case Function::Position: return double(focus.position);
        case Function::Current: return NodeSet{context_.node};
        case Function::Id: return NodeSet();
        case Function::True: return true;
        case Function::False:
        case Function::Lang: return false;
        case Function::Boolean: return truth(first());
        case Function::Not: return !truth(first());
        case Function::Number: return number(first());
        case Function::Floor: return std::floor(number(first()));
        case Function::Ceiling: return std::ceil(number(first()));
        case Function::Round: return roundHalfUp(number(first()));
        default:
            const bool onText =
                (expr.function >= Function::String && expr.function <= Function::Translate) ||
                expr.function == Function::ReMatch;
            return onText ? callOnText(expr, focus) : callOnNodes(expr, focus);
    }
}

Evaluator::Result Evaluator::callOnText(const Expr& expr, const Focus& focus) {
    std::vector<std::string> args;
    for (const auto& arg : expr.args) {
        args.push_back(text(evaluate(arg, focus)));
        spend(args.back().size() / 16);
    }
    const auto& subject = args[0];
    const auto found = args.size() > 1 ? subject.find(args[1]) : std::string::npos;
    switch (expr.function) {
        case Function::Concat: return base::join(args, "");
        case Function::StartsWith: return found == 0;
        case Function::Contains: return found != std::string::npos;
        case Function::SubstringBefore:
            return subject.substr(0, found != std::string::npos ? found : 0);
        case Function::SubstringAfter:
            return subject.substr(found != std::string::npos ? found + args[1].size()
                                                             : subject.size());
        case Function::Substring: {
            const auto start = roundHalfUp(number(evaluate(expr.args[1], focus)));
            return substring(subject, start,
                             args.size() > 2
                                 ? start + roundHalfUp(number(evaluate(expr.args[2], focus)))
                                 : INFINITY);
        }
        case Function::StringLength: return double(characters(subject).size());
        case Function::NormalizeSpace: return base::join(words(subject), " ");
        case Function::Translate:
            spend(subject.size() * args[1].size() / 16);
            return translate(subject, args[1], args[2]);
        case Function::ReMatch:
            spend(std::min(patternCost, args[1].size() + subject.size()));
            return matchesPattern(subject, args[1]);
        default: return subject;
    }
}

Evaluator::Result Evaluator::callOnNodes(const Expr& expr, const Focus& focus) {
    const auto set = nodes(expr.args[0], focus);
    const auto* node = set.empty() || set[0]->schema().name.empty() ? nullptr : set[0];
    if (node != nullptr && expr.function >= Function::Deref && context_.hidePasswords &&
        node->schema().isPassword())
        node = nullptr;
    const auto second = expr.args.size() > 1 ? text(evaluate(expr.args[1], focus)) : "";
    switch (expr.function) {
        case Function::Count: return double(set.size());
        case Function::LocalName: return node != nullptr ? node->schema().name : "";
        case Function::NamespaceUri: return node != nullptr ? node->schema().module->ns : "";
        case Function::Name:
            return node != nullptr ? node->schema().module->prefix + ":" + node->schema().name : "";
        case Function::Sum: {
            double total = 0;
            for (const auto* item : set) total += number(std::string_view(text(*item)));
            return total;
        }
        case Function::Deref: return node != nullptr ? dereference(*node) : NodeSet();
        case Function::EnumValue: return node != nullptr ? enumValue(*node) : NAN;
        case Function::BitIsSet:
            return node != nullptr && isOfBits(node->schema(), node->value()) &&
                   std::ranges::count(words(std::string(node->value())), second) != 0;
        default:
            const auto base = identity(base::trim(second));
            return std::ranges::any_of(set, [&](const Node* item) {
                return item->valueKind() == ValueKind::Identity &&
                       ((expr.function == Function::DerivedFromOrSelf && item->value() == base) ||
                        xpath_.prefixes().schema->isDerived(item->value(), base));
            });
    }
}

NodeSet Evaluator::dereference(const Node& node) {
    NodeSet targets;
    for (const auto& type : node.schema().types) {
        if (!targets.empty()) break;
        const XPathContext from{&node, context_.extra, context_.visible, budget_};
        if (type.leafref) {
            const auto& syntax = type.leafref->syntax();
            Evaluator inner(*type.leafref, from);
            // A target that is its list's only key is found by hash.
            const auto* list =
                type.target != nullptr && type.target->isKey ? type.target->parent : nullptr;
            if (list != nullptr && list->keys.size() == 1 && syntax.steps.size() >= 2 &&
                syntax.steps.rbegin()[1].axis == Axis::Child &&
                syntax.steps.rbegin()[1].predicates.empty() && context_.extra == nullptr) {
                for (const auto* parent : inner.path(syntax, {&node}, syntax.steps.size() - 2)) {
                    const auto* entry = parent->find(*list, node.value());
                    if (entry != nullptr && sees(*entry))
                        targets.push_back(entry->first(*type.target));
                }
            } else {
                targets = inner.nodes(syntax, {&node});
                std::erase_if(targets,
                              [&](const Node* target) { return target->value() != node.value(); });
            }
            budget_ = inner.budget_;
        } else if (type.name == "instance-identifier" && node.valueKind() == ValueKind::Path) {
            const XPath path(std::string(node.value()), {xpath_.prefixes().schema});
            targets = path.select(from);
        }
    }
    return targets;
}

}  // namespace backplane::model
