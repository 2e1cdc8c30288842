#include "model/query/xpath_syntax.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <charconv>

#include "base/error.hpp"
#include "base/text.hpp"

namespace backplane::model {
namespace {

using namespace std::string_view_literals;

// Together these bound the recursion of everything that walks a syntax tree.
constexpr unsigned maxNesting = 64;
constexpr unsigned maxOperators = 2000;

struct Signature {
    std::string_view name;
    std::size_t least;
    std::size_t most;
};

// In the order of Function.
constexpr auto signatures = std::to_array<Signature>({
    {"last", 0, 0},
    {"position", 0, 0},
    {"count", 1, 1},
    {"id", 1, 1},
    {"local-name", 0, 1},
    {"namespace-uri", 0, 1},
    {"name", 0, 1},
    {"string", 0, 1},
    {"concat", 2, SIZE_MAX},
    {"starts-with", 2, 2},
    {"contains", 2, 2},
    {"substring-before", 2, 2},
    {"substring-after", 2, 2},
    {"substring", 2, 3},
    {"string-length", 0, 1},
    {"normalize-space", 0, 1},
    {"translate", 3, 3},
    {"boolean", 1, 1},
    {"not", 1, 1},
    {"true", 0, 0},
    {"false", 0, 0},
    {"lang", 1, 1},
    {"number", 0, 1},
    {"sum", 1, 1},
    {"floor", 1, 1},
    {"ceiling", 1, 1},
    {"round", 1, 1},
    {"current", 0, 0},
    {"re-match", 2, 2},
    {"deref", 1, 1},
    {"derived-from", 2, 2},
    {"derived-from-or-self", 2, 2},
    {"enum-value", 1, 1},
    {"bit-is-set", 2, 2},
});

// In the order of Axis.
constexpr std::array axes{"child"sv,
                          "self"sv,
                          "descendant"sv,
                          "descendant-or-self"sv,
                          "following-sibling"sv,
                          "following"sv,
                          "attribute"sv,
                          "namespace"sv,
                          "parent"sv,
                          "ancestor"sv,
                          "ancestor-or-self"sv,
                          "preceding-sibling"sv,
                          "preceding"sv};

constexpr std::array nodeTypes{"node"sv, "text"sv, "comment"sv, "processing-instruction"sv};

struct Operator {
    std::string_view token;
    Op op;
    int level;
};

constexpr auto operators = std::to_array<Operator>({
    {"or", Op::Or, 0},
    {"and", Op::And, 1},
    {"=", Op::Equal, 2},
    {"!=", Op::NotEqual, 2},
    {"<=", Op::LessEqual, 3},
    {">=", Op::GreaterEqual, 3},
    {"<", Op::Less, 3},
    {">", Op::Greater, 3},
    {"+", Op::Add, 4},
    {"-", Op::Subtract, 4},
    {"*", Op::Multiply, 5},
    {"div", Op::Divide, 5},
    {"mod", Op::Modulo, 5},
    {"|", Op::Union, 7},
});
constexpr int unaryLevel = 6;
constexpr int pathLevel = 8;

bool isDigit(char c) { return c >= '0' && c <= '9'; }

bool startsName(char c) {
    const auto byte = static_cast<unsigned char>(c);
    return std::isalpha(byte) != 0 || c == '_' || byte >= 0x80;
}

class Parser {
public:
    Parser(std::string_view text, const Prefixes& prefixes)
        : whole_(text), rest_(base::trim(text)), prefixes_(prefixes) {}

    Expr parse() {
        // libxml2 never ends on a pattern that is not UTF-8.
        if (base::findBadCharacter(whole_) != std::string_view::npos)
            fail("it is not printable UTF-8");
        auto result = nested();
        if (!rest_.empty()) fail("unexpected " + base::inQuotes(rest_));
        return result;
    }

private:
    [[noreturn]] void fail(const std::string& cause) const {
        throw base::Error(ErrorTag::InvalidValue,
                          fmt::format("bad XPath {}: {}", base::inQuotes(whole_), cause));
    }

    [[nodiscard]] std::string here() const {
        return rest_.empty() ? "its end" : base::inQuotes(rest_);
    }

    void skip(std::size_t length) { rest_ = base::trim(rest_.substr(length)); }

    bool take(std::string_view token) {
        if (!rest_.starts_with(token)) return false;
        skip(token.size());
        return true;
    }

    void expect(std::string_view token) {
        if (!take(token)) fail(fmt::format("expected '{}' at {}", token, here()));
    }

    [[nodiscard]] std::string_view peekName() const {
        if (rest_.empty() || !startsName(rest_[0])) return {};
        const auto* end = std::ranges::find_if_not(
            rest_, [](char c) { return startsName(c) || isDigit(c) || c == '-' || c == '.'; });
        return {rest_.begin(), end};
    }

    [[nodiscard]] bool nameIsFollowedBy(std::string_view token) const {
        const auto name = peekName();
        return !name.empty() && base::trim(rest_.substr(name.size())).starts_with(token);
    }

    Expr combine(Op op, Expr first) {
        if (++operators_ > maxOperators) fail(fmt::format("over {} operators", maxOperators));
        Expr result{op};
        result.args.push_back(std::move(first));
        return result;
    }

    Expr nested() {
        if (++depth_ > maxNesting) fail(fmt::format("it nests more than {} deep", maxNesting));
        auto result = binary(0);
        --depth_;
        return result;
    }

    Expr binary(int level) {
        if (level == pathLevel) return path();
        if (level == unaryLevel) return unary();
        for (auto left = binary(level + 1);;) {
            const auto* found = std::ranges::find_if(operators, [&](const Operator& item) {
                return item.level == level && rest_.starts_with(item.token);
            });
            if (found == operators.end()) return left;
            skip(found->token.size());
            left = combine(found->op, std::move(left));
            left.args.push_back(binary(level + 1));
        }
    }

    Expr unary() {
        std::size_t signs = 0;
        while (take("-")) ++signs;
        auto result = binary(unaryLevel + 1);
        for (; signs != 0; --signs) result = combine(Op::Negate, std::move(result));
        return result;
    }

    Expr call() {
        const auto name = peekName();
        const auto* found = std::ranges::find(signatures, name, &Signature::name);
        if (found == signatures.end()) fail("there is no function " + base::inQuotes(name));
        skip(name.size());
        expect("(");
        Expr result{Op::Call, static_cast<Function>(found - signatures.begin())};
        if (!take(")")) {
            do {
                result.args.push_back(nested());
            } while (take(","));
            expect(")");
        }
        if (result.args.size() < found->least || result.args.size() > found->most) {
            fail(fmt::format("{}() cannot take {} arguments", name, result.args.size()));
        }
        // These functions take the context node when they are given nothing.
        if (result.args.empty() && found->most == 1) result.args.emplace_back();
        return result;
    }

    std::optional<Expr> primary() {
        if (rest_.empty()) fail("it ends too early");
        if (rest_[0] == '$') fail("variables are not supported");
        if (take("(")) {
            auto result = nested();
            expect(")");
            return result;
        }
        if (rest_[0] == '"' || rest_[0] == '\'') {
            const auto end = rest_.find(rest_[0], 1);
            if (end == std::string_view::npos) fail("a quote is not closed");
            Expr result{Op::Literal};
            result.text = rest_.substr(1, end - 1);
            skip(end + 1);
            return result;
        }
        if (isDigit(rest_[0]) || (rest_.size() > 1 && rest_[0] == '.' && isDigit(rest_[1]))) {
            Expr result{Op::Number};
            const auto read = std::from_chars(rest_.begin(), rest_.end(), result.number,
                                              std::chars_format::fixed);
            result.text.assign(rest_.begin(), read.ptr);
            skip(result.text.size());
            return result;
        }
        if (nameIsFollowedBy("(") && std::ranges::count(nodeTypes, peekName()) == 0) return call();
        return std::nullopt;
    }

    std::vector<Expr> predicates() {
        std::vector<Expr> found;
        while (take("[")) {
            found.push_back(nested());
            expect("]");
        }
        return found;
    }

    Expr path() {
        Expr result;
        if (auto start = primary()) {
            result.predicates = predicates();
            if (result.predicates.empty() && !rest_.starts_with('/')) return std::move(*start);
            result.args.push_back(std::move(*start));
        } else if (rest_.starts_with('/')) {
            result.absolute = true;
            const auto after = base::trim(rest_.substr(1));
            if (after.empty() ||
                (!startsName(after[0]) && "/.*@"sv.find(after[0]) == std::string_view::npos)) {
                skip(1);
            }
        } else {
            result.steps.push_back(step());
        }
        while (rest_.starts_with('/')) {
            if (rest_.starts_with("//")) result.steps.push_back({Axis::DescendantOrSelf});
            skip(rest_.starts_with("//") ? 2 : 1);
            result.steps.push_back(step());
        }
        return result;
    }

    AxisStep step() {
        if (take("..")) return {Axis::Parent};
        AxisStep result;
        if (take(".")) {
            result.axis = Axis::Self;
        } else {
            if (take("@")) {
                result.axis = Axis::Attribute;
            } else if (nameIsFollowedBy("::")) {
                const auto* axis = std::ranges::find(axes, peekName());
                if (axis == axes.end()) fail("there is no axis " + base::inQuotes(peekName()));
                result.axis = static_cast<Axis>(axis - axes.begin());
                skip(axis->size());
                expect("::");
            }
            nodeTest(result);
        }
        result.predicates = predicates();
        return result;
    }

    void nodeTest(AxisStep& step) {
        using Test = AxisStep::Test;
        auto name = peekName();
        if (nameIsFollowedBy("(") && std::ranges::count(nodeTypes, name) != 0) {
            step.test = name == "node" ? Test::Node : name == "text" ? Test::Text : Test::Nothing;
            skip(name.size());
            expect("(");
            expect(")");
            return;
        }
        if (!name.empty() && rest_.substr(name.size()).starts_with(':')) {
            step.module = prefixes_.find(name);
            if (step.module == nullptr && !prefixes_.declared.contains(name)) {
                fail(fmt::format("prefix {} is not declared", base::inQuotes(name)));
            }
            if (step.module == nullptr) step.test = Test::Nothing;
            skip(name.size() + 1);
            name = peekName();
        } else if (!name.empty()) {
            step.module = prefixes_.unprefixed;
        }
        if (name.empty() && !take("*")) fail("expected a name at " + here());
        skip(name.size());
        step.name = name;
        if (step.test != Test::Nothing) step.test = name.empty() ? Test::Element : Test::Name;
    }

    std::string_view whole_;
    std::string_view rest_;
    const Prefixes& prefixes_;
    unsigned depth_ = 0;
    unsigned operators_ = 0;
};

const SchemaNode* keyNamed(const Expr& expr, const std::vector<const SchemaNode*>& leafs) {
    if (expr.op != Op::Path || expr.absolute || !expr.args.empty() || expr.steps.size() != 1) {
        return nullptr;
    }
    const auto& step = expr.steps[0];
    if (step.axis != Axis::Child || step.test != AxisStep::Test::Name || !step.predicates.empty()) {
        return nullptr;
    }
    const auto isNamed = [&](const auto* leaf) { return step.matches(*leaf); };
    const auto found = std::ranges::find_if(leafs, isNamed);
    return std::ranges::count_if(leafs, isNamed) == 1 && (*found)->kind == Kind::Leaf ? *found
                                                                                      : nullptr;
}

/// Collects key tests, and says whether the expression holds nothing else.
bool collectKeyTests(const Expr& expr, const std::vector<const SchemaNode*>& leafs,
                     std::vector<KeyTest>& tests) {
    if (expr.op == Op::And) {
        return collectKeyTests(expr.args[0], leafs, tests) &&
               collectKeyTests(expr.args[1], leafs, tests);
    }
    for (std::size_t side = 0; side < 2 && expr.op == Op::Equal; ++side) {
        const auto* key = keyNamed(expr.args[side], leafs);
        if (key == nullptr || expr.args[1 - side].usesContext()) continue;
        tests.push_back({key, &expr.args[1 - side]});
        return true;
    }
    return false;
}

}  // namespace

Op mirrored(Op op) {
    switch (op) {
        case Op::Less: return Op::Greater;
        case Op::LessEqual: return Op::GreaterEqual;
        case Op::Greater: return Op::Less;
        case Op::GreaterEqual: return Op::LessEqual;
        default: return op;
    }
}

bool AxisStep::matches(const SchemaNode& node) const {
    if (test == Test::Node) return true;
    if (test == Test::Text || test == Test::Nothing || node.kind == Kind::Root) return false;
    return (module == nullptr || module == node.module) &&
           (test == Test::Element || name == node.name);
}

bool Expr::usesContext() const {
    if (op == Op::Path && args.empty()) return !absolute;
    return calls(Function::Last) || calls(Function::Position) ||
           std::ranges::any_of(args, &Expr::usesContext);
}

std::vector<KeyTest> keyTests(const AxisStep& step, const SchemaNode& list, bool anyLeaf) {
    std::vector<KeyTest> tests;
    for (const auto& predicate : step.predicates) {
        auto more = tests;
        if (!collectKeyTests(predicate, anyLeaf ? list.children : list.keys, more)) break;
        tests = std::move(more);
    }
    return tests;
}

Expr parseXPath(std::string_view text, const Prefixes& prefixes) {
    return Parser(text, prefixes).parse();
}

}  // namespace backplane::model
