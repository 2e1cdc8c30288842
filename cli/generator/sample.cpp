// Finds an edit that the modules accept, for a new project's first test.

#include <algorithm>

#include "cli/generator/project.hpp"
#include "model/edit/editor.hpp"
#include "model/edit/settle.hpp"
#include "model/schema/describe.hpp"
#include "model/tree/print.hpp"
#include "model/validation/validator.hpp"

namespace backplane::cli {
namespace {

using model::Kind;
using model::Node;
using model::SchemaNode;

constexpr std::size_t attemptsBelowATopNode = 20;

/// Gives up on one attempt.
struct NoValue {};

model::Value valueFor(const SchemaNode& leaf, std::size_t skip = 0) {
    auto guesses = model::namedValues(leaf);
    guesses.insert(guesses.end(),
                   {"example", "1", "2", "0", "10", "100", "1500", "10000", "192.0.2.1",
                    "192.0.2.0/24", "2001:db8::1", "2001:db8::/32", "00:00:5e:00:53:01",
                    "2000-01-01T00:00:00Z", "AA==", "a", "A", ""});
    for (const auto& value : leaf.defaults) guesses.push_back(value.text);
    for (const auto& guess : guesses) {
        if (auto value = model::tryParseValue(leaf, guess); value && skip-- == 0) return *value;
    }
    throw NoValue{};
}

void addRequired(Node& node, const SchemaNode& owner);

Node& addInstance(Node& parent, const SchemaNode& schema) {
    if (auto* known = schema.isMultiple() ? nullptr : parent.first(schema)) return *known;
    const auto serial = parent.count(schema);
    if (schema.isTerminal())
        return parent.insert(std::make_unique<Node>(
            schema, &parent, schema.kind == Kind::Any ? model::Value() : valueFor(schema, serial)));
    model::Keys keys;
    for (const auto* key : schema.keys)
        keys.push_back(valueFor(*key, key == schema.keys[0] ? serial : 0).text);
    auto& entry = parent.insert(Node::withKeys(schema, &parent, keys));
    // OpenConfig's keys refer to ../config.
    for (const auto* key : schema.keys) {
        const auto* target = key->types[0].target;
        if (target == nullptr || target->isKey || !target->config || !schema.contains(*target))
            continue;
        auto* holder = &entry;
        while (&holder->schema() != target->parent)
            holder = &addInstance(*holder, target->ancestor(holder->schema().depth + 1));
        const auto& value = *entry.first(*key);
        if (holder->first(*target) == nullptr) {
            holder->insert(
                std::make_unique<Node>(*target, holder, value.value(), value.valueKind()));
        }
    }
    return entry;
}

void addRequired(Node& node, const SchemaNode& owner) {
    for (const auto* member : owner.members) {
        if (!member->config) continue;
        if (member->kind == Kind::Choice) {
            const auto chosen = std::ranges::find_if(
                member->members,
                [&](const SchemaNode* branch) { return model::hasWrittenNodes(node, *branch); });
            if (chosen != member->members.end()) {
                addRequired(node, **chosen);
            } else if (member->mandatory && !member->children.empty()) {
                addInstance(node, *member->children[0]);
                addRequired(node, *member->children[0]->owner);
            }
            continue;
        }
        const auto least = member->mandatory || member->isStructural()
                               ? std::max(member->minElements, 1U)
                               : member->minElements;
        while (member->conditions.empty() && node.count(*member) < least)
            addInstance(node, *member);
        for (auto& child : node.all(*member)) addRequired(child, *member);
    }
}

/// One instance of `target`, with what that makes mandatory. Throws if the modules refuse it.
Sample attempt(model::Tree& tree, const SchemaNode& target) {
    Node root(tree.schema->root(), nullptr);
    auto* node = &root;
    for (unsigned depth = 1; depth <= target.depth; ++depth)
        node = &addInstance(*node, target.ancestor(depth));
    addRequired(root, root.schema());
    Sample sample{"", model::pathOf(*node)};
    model::printJsonChildren(sample.json, root, {});
    model::ChangeSet changes(tree);
    model::Editor(changes).apply(model::Document::fromJson(sample.json, model::noLimits).root());
    model::settle(changes, 0);
    model::Validator().checkAll(tree);
    return sample;
}

}  // namespace

std::optional<Sample> sampleFor(const model::SchemaPtr& schema, const std::vector<Stub>& stubs) {
    model::Tree tree(schema);
    model::settleEmpty(tree);
    std::map<const SchemaNode*, std::size_t> attempts;
    for (const auto& stub : stubs) {
        for (const auto* target :
             stub.node->isStructural() ? stub.node->children : std::vector{stub.node}) {
            try {
                if (stub.edits && target->config && !target->isStructural() &&
                    ++attempts[&target->ancestor(1)] <= attemptsBelowATopNode)
                    return attempt(tree, *target);
            } catch (const NoValue&) {
                continue;
            } catch (const base::Error&) {
                continue;
            }
        }
    }
    return std::nullopt;
}

}  // namespace backplane::cli
