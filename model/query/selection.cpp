#include "model/query/selection.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "base/error.hpp"
#include "base/text.hpp"
#include "model/query/content_filter.hpp"
#include "model/query/xpath_analysis.hpp"
#include "model/query/xpath_syntax.hpp"
#include "model/tree/anydata.hpp"

namespace backplane::model {
namespace {

constexpr std::size_t maxAlternatives = 64;
constexpr std::size_t maxCopiedElements = 1024;

std::vector<const SchemaNode*> nodesNamed(const SchemaNode& parent, const Element& element) {
    const bool anyModule = hasAnyNamespace(element);
    std::vector<const SchemaNode*> found;
    // Section 6.2.2: YANG data has no attributes, so an attribute match selects nothing.
    if (element.attributes() != nullptr) return found;
    for (const auto* node : parent.named(element.name())) {
        if (node->kind != Kind::Choice && (anyModule || node->module->ns == element.ns()))
            found.push_back(node);
    }
    return found;
}

std::optional<std::string> matchValue(const SchemaNode& leaf, const Element& element) {
    try {
        if (!leaf.types.empty()) return parseValue(leaf, element.text(), &element).text;
    } catch (const base::Error&) {
        return tryParseValue(leaf, base::trim(element.text()))
            .value_or(Value{std::string(element.text())})
            .text;
    }
    return leaf.kind == Kind::Any ? std::optional(contentAsXml(element)) : std::nullopt;
}

using Matches = std::vector<Selection::Match>;

/// Adds a content match to each alternative. One that names leafs of several modules multiplies
/// them.
void require(std::vector<Matches>& alternatives, const SchemaNode& parent, const Element& element) {
    std::vector<Matches> next;
    const auto leafs = nodesNamed(parent, element);
    for (const auto* leaf : leafs) {
        const auto value = matchValue(*leaf, element);
        for (auto& known : value ? std::span(alternatives) : std::span<Matches>()) {
            leaf == leafs.back() ? next.push_back(std::move(known)) : next.push_back(known);
            next.back().emplace_back(leaf, *value);
        }
    }
    if (next.size() > maxAlternatives) {
        throw base::Error(ErrorTag::TooBig,
                          fmt::format("the filter's leafs without a namespace can be read "
                                      "in more than {} ways",
                                      maxAlternatives));
    }
    alternatives = std::move(next);
}

std::size_t sizeOf(const Selection& selection) {
    std::size_t size = 1 + selection.matches.size();
    for (const auto& child : selection.children) size += sizeOf(child);
    return size;
}

/// Adds what the element can select, which may be nothing.
void compile(const SchemaNode& schema, const Element& element, std::vector<Selection>& out) {
    Selection selection{&schema, true};
    if (schema.kind == Kind::Any) {
        if (element.first != nullptr)
            selection.inside =
                std::make_shared<Document>(Document::fromXmlFragment(contentAsXml(element)));
        return out.push_back(std::move(selection));
    }
    std::vector<Matches> alternatives(1);
    for (const auto& child : element.children()) {
        if (isContentMatch(child)) {
            require(alternatives, schema, child);
            continue;
        }
        selection.whole = false;
        for (const auto* node : nodesNamed(schema, child))
            compile(*node, child, selection.children);
    }
    if (alternatives.empty()) return;
    // Copies of copies would grow with each level.
    if (alternatives.size() > 1 && alternatives.size() * sizeOf(selection) > maxCopiedElements)
        throw base::Error(ErrorTag::TooBig,
                          "the filter's leafs without a namespace can be read in too many ways");
    for (auto& matches : std::span(alternatives).subspan(1))
        out.emplace_back(selection).matches = std::move(matches);
    selection.matches = std::move(alternatives[0]);
    out.push_back(std::move(selection));
}

Selection* descendTo(Selection& root, const SchemaNode& target) {
    auto* at = &root;
    for (unsigned depth = root.schema->depth + 1; depth <= target.depth && !at->whole; ++depth) {
        const auto* step = &target.ancestor(depth);
        const auto found = std::ranges::find(at->children, step, &Selection::schema);
        at = found != at->children.end() ? &*found : &at->children.emplace_back(Selection{step});
    }
    return at;
}

std::optional<Value> literalOf(const KeyTest& test) {
    const auto& given = *test.value;
    if (test.key->usesPrefixes) return std::nullopt;
    if (given.op == Op::Literal) return tryParseValue(*test.key, given.text);
    const bool isInteger = given.op == Op::Number && given.number < 1e15 &&
                           given.number == std::floor(given.number) &&
                           test.key->types.size() == 1 &&
                           test.key->types[0].name.find("int") != std::string_view::npos;
    return isInteger ? tryParseValue(*test.key, std::to_string(std::int64_t(given.number)))
                     : std::nullopt;
}

/// Narrows by the literal values along a plain path, where nothing else in it looks outside.
void narrow(Selection& root, const Expr& path) {
    auto* at = &root;
    for (const auto& step : path.steps) {
        if (step.axis != Axis::Child || at->whole || at->children.size() != 1) return;
        at = at->children.data();
        for (const auto& test : keyTests(step, *at->schema, true)) {
            if (const auto value = literalOf(test)) at->matches.emplace_back(test.key, value->text);
        }
    }
}

bool staysBelow(const Expr& expr, bool isTop) {
    const auto below = [](const Expr& inner) { return staysBelow(inner, false); };
    if ((expr.absolute && !isTop) || expr.calls(Function::Current) || expr.calls(Function::Deref))
        return false;
    return std::ranges::all_of(expr.args, below) && std::ranges::all_of(expr.predicates, below) &&
           std::ranges::all_of(expr.steps, [&](const AxisStep& step) {
               return step.axis <= Axis::DescendantOrSelf &&
                      std::ranges::all_of(step.predicates, below);
           });
}

}  // namespace

void FilterBudget::spend(std::size_t steps) {
    base::breatheOrGiveUp();
    if ((spent_ += steps) <= steps_) return;
    throw base::Error(
        ErrorTag::ResourceDenied,
        fmt::format("the subtree filter takes more than {} steps (--max-xpath-steps); "
                    "give the keys of the entries that it names",
                    steps_));
}

bool hasAnyNamespace(const Element& element) {
    return element.ns().empty() || element.ns() == netconfNs;
}

bool isContentMatch(const Element& element) {
    return element.first == nullptr && !base::trim(element.text()).empty();
}

// RFC 6241 section 6.3: the top-level elements of one namespace are siblings.
Selection Selection::fromSubtree(const SchemaNode& root, const Element& filter) {
    std::map<std::string_view, std::vector<Matches>> conditions;
    const auto conditionsOf = [&](const Element& element) -> auto& {
        return conditions.try_emplace(hasAnyNamespace(element) ? "" : element.ns(), 1)
            .first->second;
    };
    std::size_t count = 0;
    for (const auto& child : filter.children()) {
        if (!isContentMatch(child) || child.name().empty()) continue;
        if (++count > maxAlternatives)
            throw base::Error(ErrorTag::TooBig, fmt::format("a filter may match {} top-level leafs",
                                                            maxAlternatives));
        require(conditionsOf(child), root, child);
    }
    Selection selection{&root};
    for (const auto& child : filter.children()) {
        std::vector<Selection> own;
        for (const auto* node : nodesNamed(root, child)) {
            const auto value = isContentMatch(child) ? matchValue(*node, child) : std::nullopt;
            if (value) own.push_back({node, true, {{node, *value}}});
            if (!isContentMatch(child)) compile(*node, child, own);
        }
        for (const auto& matches : conditionsOf(child)) {
            for (const auto& part : own) selection.children.emplace_back(part).beside = matches;
        }
    }
    return selection;
}

Selection Selection::fromPath(const Schema& schema, const Path& path) {
    Selection root{&schema.root()};
    auto* at = &root;
    for (const auto& step : path.steps) {
        at = &at->children.emplace_back(Selection{step.schema});
        for (std::size_t i = 0; i < step.keys.size(); ++i) {
            const auto* leaf =
                step.schema->kind == Kind::LeafList ? step.schema : step.schema->keys[i];
            if (const auto& key = step.keys[i]) at->matches.emplace_back(leaf, *key);
        }
    }
    at->whole = true;
    return root;
}

Selection Selection::covering(const XPath& xpath) {
    const auto& top = xpath.prefixes().schema->root();
    Selection root{&top};
    for (const auto& target : targetsOf(xpath, top)) descendTo(root, *target.atom)->whole = true;
    // Deepest first: a container with nothing wanted inside is read whole, to learn if it exists.
    auto dependencies = dependenciesOf(xpath, top);
    std::ranges::reverse(dependencies);
    for (const auto& dependency : dependencies) {
        auto* read = descendTo(root, *dependency.atom);
        read->whole |= dependency.atom->isTerminal() ||
                       (dependency.atom->isStructural() && read->children.empty());
    }
    const auto& syntax = xpath.syntax();
    if (syntax.op == Op::Path && syntax.args.empty() && staysBelow(syntax, true))
        narrow(root, syntax);
    return root;
}

bool Selection::include(std::span<const Step> steps) {
    if (whole) return false;
    if (steps.empty())
        return whole = schema->isTerminal() || (schema->isStructural() && children.empty());
    const auto& step = steps[0];
    Matches keys;
    // Many keys are better served by one read of the list.
    const bool isCrowded = std::size_t(std::ranges::count(children, step.schema,
                                                          &Selection::schema)) >= maxAlternatives;
    for (std::size_t i = 0; i < step.schema->keys.size() && i < step.keys.size() && !isCrowded;
         ++i) {
        if (const auto& key = step.keys[i]) keys.emplace_back(step.schema->keys[i], *key);
    }
    const auto same = std::ranges::find_if(children, [&](const Selection& child) {
        return child.schema == step.schema && child.matches == keys;
    });
    if (same != children.end()) return same->include(steps.subspan(1));
    children.emplace_back(Selection{step.schema, false, std::move(keys)}).include(steps.subspan(1));
    return true;
}

bool Selection::isPlainAbove(const XPath& xpath, const SchemaNode& list) {
    const auto& path = xpath.syntax();
    if (path.op != Op::Path || !path.args.empty() || path.steps.size() > list.depth) return false;
    unsigned depth = 0;
    return std::ranges::all_of(path.steps, [&](const AxisStep& step) {
        const auto& node = list.ancestor(++depth);
        const auto tests = keyTests(step, node);
        const auto isExact = [](const KeyTest& test) {
            const auto value = literalOf(test);
            return value && base::trim(value->text) == value->text &&
                   (test.value->op == Op::Number || value->text == test.value->text);
        };
        return step.axis == Axis::Child && step.test == AxisStep::Test::Name &&
               step.matches(node) && node.parent->named(node.name).size() == 1 &&
               tests.size() == step.predicates.size() && std::ranges::all_of(tests, isExact) &&
               std::ranges::all_of(step.predicates,
                                   [](const Expr& test) { return test.op == Op::Equal; }) &&
               (&node != &list || tests.empty());
    });
}

std::optional<Keys> Selection::fixedKeys() const {
    if (schema->keys.empty()) return std::nullopt;
    Keys keys;
    for (const auto* key : schema->keys) {
        const auto match = std::ranges::find(matches, key, &Match::first);
        if (match == matches.end()) return std::nullopt;
        keys.push_back(match->second);
    }
    return keys;
}

NodeSet Selection::candidates(const Node& parent) const {
    NodeSet found;
    if (auto keys = fixedKeys()) {
        if (const auto* entry = parent.find(*schema, *keys)) return {entry};
        for (auto& key : *keys) key = std::string(base::trim(key));
        if (const auto* entry = parent.find(*schema, *keys)) return {entry};
        return found;
    }
    for (const auto& entry : parent.all(*schema)) found.push_back(&entry);
    return found;
}

// RFC 6241 section 6.2.5: padding around the filter's text is ignored.
bool Selection::holds(const Node& node, const Match& match, const Visible& visible) {
    const auto equals = [&](const Node& leaf) {
        return (leaf.value() == match.second || leaf.value() == base::trim(match.second)) &&
               (!visible || visible(leaf));
    };
    if (match.first->isPassword()) return false;
    if (match.first == &node.schema()) return equals(node);
    for (const auto& leaf : node.all(*match.first)) {
        if (equals(leaf)) return true;
    }
    return false;
}

bool Selection::holdsAll(const Node& node, const Visible& visible) const {
    return std::ranges::all_of(matches,
                               [&](const Match& match) { return holds(node, match, visible); }) &&
           std::ranges::all_of(
               beside, [&](const Match& match) { return holds(*node.parent(), match, visible); });
}

void Selection::pick(const Node& node, const Visible& visible, Picks& picks,
                     FilterBudget& budget) const {
    budget.spend(1 + matches.size() + children.size());
    if (!holdsAll(node, visible)) return;
    if (inside && !schema->isPassword()) {
        return picks.addInside(node, [&](Picks::Inside& any) {
            return chooseContent(inside->root(), any.content.root(), any.chosen, budget);
        });
    }
    if (whole) {
        picks.add(node);
        return;
    }
    for (const auto& match : matches) {
        for (const auto& leaf : node.all(*match.first)) {
            if (holds(leaf, match, visible)) picks.add(leaf);
        }
    }
    for (const auto& child : children) {
        for (const auto* instance : child.candidates(node)) {
            if (!visible || visible(*instance)) child.pick(*instance, visible, picks, budget);
        }
    }
}

}  // namespace backplane::model
