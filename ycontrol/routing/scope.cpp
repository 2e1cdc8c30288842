#include "ycontrol/routing/scope.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>

#include "base/error.hpp"
#include "base/escape.hpp"
#include "base/text.hpp"
#include "model/schema/describe.hpp"
#include "model/tree/path.hpp"

namespace backplane::ycontrol {
namespace {

using base::Error;
using model::Expr;
using model::Function;
using model::Kind;
using model::Op;
using model::SchemaNode;

constexpr std::size_t maxScopeLength = 16384;
constexpr std::array signs{" or ", " and ", "=", "!=", "<", "<=", ">", ">="};

[[noreturn]] void fail(const std::string& cause) { throw Error(ErrorTag::InvalidValue, cause); }

/// Exact for every 64-bit integer, which XPath's doubles are not.
long double numberIn(std::string_view text) {
    long double value = 0;
    const auto read = std::from_chars(text.begin(), text.end(), value, std::chars_format::fixed);
    return read.ec == std::errc() && read.ptr == text.end() && std::isfinite(value) ? value : NAN;
}

EntryTest both(EntryTest first, EntryTest second, Op op = Op::And) {
    EntryTest test{op};
    test.parts.push_back(std::move(first));
    test.parts.push_back(std::move(second));
    return test;
}

/// Turns the XPath of one predicate into a test.
class TestReader {
public:
    explicit TestReader(Scope::Step& step) : step_(step), list_(*step.schema) {}

    EntryTest read(const Expr& expr) {
        if (expr.op == Op::And || expr.op == Op::Or)
            return both(read(expr.args[0]), read(expr.args[1]), expr.op);
        if (expr.calls(Function::Not)) return {Op::Call, Function::Not, {read(expr.args[0])}};
        if (expr.calls(Function::StartsWith) || expr.calls(Function::ReMatch)) {
            EntryTest test{Op::Call, expr.function, {}, &leaf(expr.args[0]), literal(expr.args[1])};
            if (expr.calls(Function::ReMatch)) test.pattern.emplace(test.text);
            return test;
        }
        if (expr.op < Op::Equal || expr.op > Op::GreaterEqual) {
            fail(
                "a predicate takes =, !=, <, <=, >, >=, starts-with(), re-match(), not(), "
                "and, or");
        }
        const std::size_t side = expr.args[0].op == Op::Path ? 0 : 1;
        EntryTest test{side == 0 ? expr.op : model::mirrored(expr.op)};
        test.leaf = &leaf(expr.args[side]);
        test.text = literal(expr.args[1 - side]);
        if (test.op >= Op::Less) {
            test.number = numberIn(test.text);
            if (std::isnan(test.number)) fail(base::inQuotes(test.text) + " is not a number");
            return test;
        }
        try {
            test.text = model::parseValue(*test.leaf, test.text).text;
        } catch (const Error& error) {
            fail(fmt::format("{}: {}", test.leaf->name, error.message));
        }
        return test;
    }

private:
    static std::string literal(const Expr& expr) {
        if (expr.op == Op::Literal || expr.op == Op::Number) return expr.text;
        if (expr.op == Op::Negate && expr.args[0].op == Op::Number) return "-" + expr.args[0].text;
        if (!expr.calls(Function::Concat)) fail("a value must be in quotes, or be a number");
        std::string text;
        for (const auto& part : expr.args) text += literal(part);
        return text;
    }

    const SchemaNode& leaf(const Expr& expr) {
        const auto* node = &list_;
        bool isBelow = expr.op == Op::Path && !expr.absolute && expr.args.empty();
        for (const auto& step : expr.steps) {
            if (step.axis == model::Axis::Self && step.predicates.empty()) continue;
            isBelow &= step.axis == model::Axis::Child && step.predicates.empty() &&
                       step.test == model::AxisStep::Test::Name &&
                       (node == &list_ || node->kind == Kind::Container);
            if (!isBelow) break;
            const auto* child = node->child(step.module, step.name);
            if (child == nullptr) {
                fail(fmt::format("the schema has no node {} in {}{}", base::inQuotes(step.name),
                                 node->path(), model::suggestChild(*node, step.name)));
            }
            node = child;
        }
        if (!isBelow || node->kind != (node == &list_ ? Kind::LeafList : Kind::Leaf)) {
            fail(fmt::format("a predicate must name a leaf of {}, with only containers between",
                             list_.name));
        }
        if (list_.config && !node->config)
            fail(node->name + " is state, and only configuration can decide who gets an entry");
        if (node->isPassword()) fail(node->name + " is a password");
        if (!node->isKey && node != &list_ && std::ranges::count(step_.leafs, node) == 0)
            step_.leafs.push_back(node);
        return *node;
    }

    Scope::Step& step_;
    const SchemaNode& list_;
};

void addPredicate(Scope::Step& step, const std::string& predicate) {
    const auto& list = *step.schema;
    if (!list.isMultiple()) fail(list.name + " is not a list");
    const auto add = [&](EntryTest test) {
        step.test = step.test ? both(std::move(*step.test), std::move(test)) : std::move(test);
    };
    // A path is the more lenient with an exact key: its value needs no quotes, for one.
    try {
        const auto keys = model::Path::parseKeys(list, "[" + predicate + "]", nullptr).keys;
        for (std::size_t i = 0; i < keys.size(); ++i) {
            if (const auto& key = keys[i])
                add({Op::Equal, {}, {}, list.keys.empty() ? &list : list.keys[i], *key});
        }
    } catch (const Error&) {
        add(TestReader(step).read(model::parseXPath(predicate, {list.module->schema})));
    }
}

/// Takes the predicates out of a path. Each comes with the number of steps before it.
std::vector<std::pair<std::size_t, std::string>> cutPredicates(std::string& path) {
    std::vector<std::pair<std::size_t, std::string>> predicates;
    std::string bare;
    std::size_t depth = 0;
    char quote = 0;
    for (const char c : path) {
        if (quote == 0 && c == ']' && depth != 0 && --depth == 0) continue;
        if (quote == 0 && c == '[' && depth++ == 0) {
            predicates.emplace_back(std::ranges::count(bare, '/'), "");
            bare += ' ';
            continue;
        }
        if (depth != 0 && (quote == 0 ? c == '\'' || c == '"' : c == quote))
            quote = quote == 0 ? c : '\0';
        (depth == 0 ? bare : predicates.back().second) += c;
    }
    if (depth != 0) fail(quote != 0 ? "a quote is not closed" : "a [ is not closed");
    path = std::move(bare);
    return predicates;
}

std::string leafText(const SchemaNode& list, const SchemaNode& node) {
    if (&node == &list) return ".";
    return (node.parent != &list ? leafText(list, *node.parent) + "/" : "") +
           model::memberName(node);
}

std::string testText(const SchemaNode& list, const EntryTest& test, Op within = Op::Or) {
    if (test.leaf == nullptr && test.op == Op::Call)
        return "not(" + testText(list, test.parts[0]) + ")";
    if (test.leaf == nullptr) {
        const auto text = testText(list, test.parts[0], test.op) + signs.at(std::size_t(test.op)) +
                          testText(list, test.parts[1], test.op);
        return test.op < within ? "(" + text + ")" : text;
    }
    const auto name = leafText(list, *test.leaf);
    if (test.op == Op::Call) {
        return fmt::format("{}({}, {})", test.pattern ? "re-match" : "starts-with", name,
                           base::xpathLiteral(test.text));
    }
    return name + signs.at(std::size_t(test.op)) +
           (test.op >= Op::Less ? test.text : base::xpathLiteral(test.text));
}

/// Exact keys stand in brackets of their own, as in any path.
std::string predicateText(const SchemaNode& list, const EntryTest& test) {
    if (test.op == Op::And && test.parts[1].op == Op::Equal && test.parts[1].leaf->isKey)
        return predicateText(list, test.parts[0]) + predicateText(list, test.parts[1]);
    return "[" + testText(list, test) + "]";
}

const EntryTest* findStar(const EntryTest& test) {
    if (test.op == Op::Equal && test.text.find('*') != std::string::npos) return &test;
    for (const auto& part : test.parts) {
        if (const auto* found = findStar(part)) return found;
    }
    return nullptr;
}

}  // namespace

// As in XPath, a comparison with an absent leaf is false, and a function takes it for empty.
bool EntryTest::holds(const model::Node* value) const {
    std::string subject(value != nullptr ? value->value() : "");
    // Whichever case the scope or the server's release writes such digits in, they are the same.
    const auto plain = [&](const std::string& given) {
        return leaf->isHexadecimal ? base::lowerCase(given) : given;
    };
    subject = plain(subject);
    if (op == Op::Call && !pattern) return subject.starts_with(plain(text));
    if (op == Op::Call) {
        if (pattern.value().matches(subject)) return true;
        std::ranges::transform(subject, subject.begin(),
                               [](unsigned char c) { return std::toupper(c); });
        return leaf->isHexadecimal && pattern.value().matches(subject);
    }
    if (value == nullptr) return false;
    switch (op) {
        case Op::Equal: return subject == plain(text);
        case Op::NotEqual: return subject != plain(text);
        case Op::Less: return numberIn(subject) < number;
        case Op::LessEqual: return numberIn(subject) <= number;
        case Op::Greater: return numberIn(subject) > number;
        default: return numberIn(subject) >= number;
    }
}

Scope Scope::parse(const model::Schema& schema, const std::string& text) {
    Scope scope;
    try {
        if (text.size() > maxScopeLength)
            fail(fmt::format("it has more than {} bytes", maxScopeLength));
        auto bare = text;
        const auto predicates = cutPredicates(bare);
        for (const auto& step : model::Path::parse(schema, bare).steps)
            scope.steps.push_back({step.schema});
        for (const auto& [depth, predicate] : predicates) {
            if (depth == 0 || scope.steps.empty()) fail("a predicate must follow a list");
            addPredicate(scope.steps.at(depth - 1), predicate);
        }
    } catch (const Error& error) {
        fail(fmt::format("the scope {}: {}", base::inQuotes(text), error.message));
    }
    while (!scope.steps.empty() && !scope.steps.back().test) scope.steps.pop_back();
    if (scope.steps.empty()) {
        fail(fmt::format("the scope {} names no key, as in /module:list[key='value']",
                         base::inQuotes(text)));
    }
    return scope;
}

std::string Scope::text() const {
    std::string out;
    for (const auto& step : steps) {
        out += "/" + model::memberName(*step.schema);
        if (step.test) out += predicateText(*step.schema, *step.test);
    }
    return out;
}

std::string Scope::warning() const {
    for (const auto& step : steps) {
        const auto* test = step.test ? findStar(*step.test) : nullptr;
        if (test == nullptr) continue;
        return fmt::format("the * in {} is no wildcard; for that, write starts-with({}, {})",
                           text(), leafText(*step.schema, *test->leaf),
                           base::xpathLiteral(test->text.substr(0, test->text.find('*'))));
    }
    return "";
}

}  // namespace backplane::ycontrol
