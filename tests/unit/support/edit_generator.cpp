#include "tests/unit/support/edit_generator.hpp"

#include <algorithm>
#include <array>

#include "base/text.hpp"

namespace backplane::test {
namespace {

using namespace model;

constexpr std::size_t fewValues = 3;
/// Enough entries for a list to be hashed.
constexpr std::size_t manyValues = 12;

std::vector<Value> valuesOf(const Schema& schema, const SchemaNode& leaf) {
    static const auto words = base::split(
        "a b c'<& 1 2 3 4 5 6 7 8 9 10 11 12 true false 1280 1500 9000 192.0.2.1 192.0.2.2 "
        "2001:db8::1 2001:db8::2 192.0.2.0/24 198.51.100.0/24 00:00:5e:00:53:01 "
        "$1$salt$qJH7.N4xYta3aEG/dfqo/0",
        ' ');
    std::vector<Value> values;
    const auto offer = [&](const std::vector<std::string>& texts, std::size_t limit) {
        limit += values.size();
        for (const auto& text : texts) {
            if (auto value = values.size() < limit ? tryParseValue(leaf, text) : std::nullopt) {
                values.push_back(std::move(*value));
            }
        }
    };
    for (const auto& type : leaf.types) {
        for (const auto& [name, number] : type.enums()) offer({std::string(name)}, 1);
        offer(schema.identitiesOf(type), fewValues + 1);
    }
    offer(words, leaf.isKey && leaf.types[0].name == "uint16" ? manyValues : fewValues);
    if (values.empty()) offer({""}, 1);
    return values;
}

bool isPointer(const SchemaNode& leaf) { return leaf.types[0].name == "instance-identifier"; }

std::size_t weightOf(const SchemaNode& node) {
    std::size_t weight = node.isMultiple() ? 2 : 1;
    for (const auto* child : node.children) weight += child->config ? weightOf(*child) : 0;
    return std::min<std::size_t>(weight, 8);
}

const Plain* sameChild(const Plain* parent, const Plain& wanted) {
    if (parent == nullptr) return nullptr;
    const auto found = std::ranges::find_if(
        parent->children, [&](const Plain& child) { return child.isSame(wanted); });
    return found != parent->children.end() ? &*found : nullptr;
}

void addOnce(Plain& parent, Plain child) {
    if (sameChild(&parent, child) == nullptr) parent.children.push_back(std::move(child));
}

}  // namespace

EditGenerator::EditGenerator(const Schema& schema, std::uint32_t seed)
    : schema_(schema), random_(seed), values_(schema.nodes().size()), editable_(values_.size()) {
    for (const auto* node : schema.nodes()) {
        if (!node->config || !node->isData()) continue;
        if (!node->types.empty()) values_[node->id] = valuesOf(schema, *node);
        if (!node->isKey)
            editable_[node->parent->id].insert(editable_[node->parent->id].end(), weightOf(*node),
                                               node);
    }
}

Plain EditGenerator::edit(const Plain& data) {
    Plain edit{data.schema};
    do {
        addChange(edit, &data);
    } while (chance(30));
    return edit;
}

EditOperation EditGenerator::defaultOperation() {
    return below(400) == 0 ? EditOperation::Replace
           : chance(8)     ? EditOperation::None
                           : EditOperation::Merge;
}

Value EditGenerator::value(const SchemaNode& leaf) {
    if (leaf.kind == Kind::Any) return {anyContent(leaf, chance(50) ? "a" : "b")};
    if (isPointer(leaf)) return parseValue(leaf, instancePath());
    const auto& values = values_[leaf.id];
    return values[below(values.size())];
}

std::string EditGenerator::instancePath() {
    Path path;
    const auto* node = &schema_.root();
    do {
        const auto& children = editable_[node->id];
        node = children[below(children.size())];
        auto& step = path.steps.emplace_back(Step{node});
        for (auto& key : identity(*node, nullptr).keys()) step.keys.emplace_back(std::move(key));
    } while (!editable_[node->id].empty() && chance(60));
    return path.text();
}

Plain EditGenerator::identity(const SchemaNode& schema, const Plain* parent) {
    Plain node{&schema};
    std::vector<const Plain*> entries;
    if (parent != nullptr && schema.isMultiple() && chance(65)) {
        for (const auto& child : parent->children) {
            if (child.schema == &schema) entries.push_back(&child);
        }
    }
    if (entries.empty()) {
        if (schema.isTerminal()) node.value = value(schema);
        for (const auto* key : schema.keys) node.children.push_back({key, value(*key)});
    } else {
        const auto& entry = *entries[below(entries.size())];
        node.value = entry.value;
        node.children.assign(entry.children.begin(),
                             entry.children.begin() + std::ssize(schema.keys));
    }
    return node;
}

void EditGenerator::place(Plain& entry, const Plain* parent) {
    if (!entry.schema->userOrdered || chance(50)) return;
    entry.placement = {Where(1 + below(4)), identity(*entry.schema, parent).keys()};
}

/// Walks down through what exists, and changes one node at the end.
void EditGenerator::addChange(Plain& edit, const Plain* data) {
    const auto& choices = editable_[edit.schema->id];
    if (choices.empty()) return;
    const auto& schema = *choices[below(choices.size())];
    auto node = identity(schema, data);
    const auto* old = sameChild(data, node);
    const auto known =
        std::ranges::find_if(edit.children, [&](const Plain& child) { return child.isSame(node); });
    if (known != edit.children.end()) {
        if (!known->operation && (old != nullptr || schema.isStructural())) addChange(*known, old);
        return;
    }
    place(node, data);
    const auto roll = below(100);
    if (!schema.isTerminal() && (old != nullptr || schema.isStructural()) &&
        chance(schema.isStructural() ? 94 : 78)) {
        do {
            addChange(node, old);
        } while (chance(20));
    } else if (roll < (old != nullptr ? 45U : 5U)) {
        node.operation = chance(50) ? EditOperation::Delete : EditOperation::Remove;
        node.placement = {};
    } else {
        constexpr std::array operations{EditOperation::Replace, EditOperation::Merge,
                                        EditOperation::Create};
        if (chance(60)) node.operation = operations.at(below(old != nullptr && chance(85) ? 2 : 3));
        addContent(node, schema);
    }
    edit.children.push_back(std::move(node));
}

Plain EditGenerator::content(const SchemaNode& schema) {
    auto node = identity(schema, nullptr);
    addContent(node, schema);
    return node;
}

/// Mostly gives what is mandatory, and mostly one case of a choice.
void EditGenerator::addContent(Plain& parent, const SchemaNode& owner) {
    for (const auto* member : owner.members) {
        if (!member->config || member->isKey) continue;
        const bool isNeeded =
            member->mandatory || member->minElements != 0 || owner.members.size() == 1;
        if (!chance(!member->conditions.empty() ? 15 : isNeeded ? 93 : 28)) continue;
        if (member->kind == Kind::Choice) {
            do {
                addContent(parent, *member->members[below(member->members.size())]);
            } while (chance(3));
            continue;
        }
        do {
            auto child = content(*member);
            if (chance(10)) place(child, &parent);
            addOnce(parent, std::move(child));
        } while (member->isMultiple() && chance(50));
    }
}

}  // namespace backplane::test
