#include "server/telemetry/comparison.hpp"

#include <algorithm>

namespace backplane::server::telemetry {
namespace {

using model::Node;
using model::SchemaNode;
using Operation = Change::Operation;

bool areSame(const Node* one, const Node* other);

bool isSame(const Node& one, const Node& other) {
    if (&one.schema() != &other.schema() || !one.hasSameValue(other)) return false;
    auto theirs = other.runs();
    for (const auto run : one.runs()) {
        if (!areSame(run.first, theirs.first)) return false;
        ++theirs;
    }
    return theirs.empty();
}

/// From these two to the ends of their lists.
bool areSame(const Node* one, const Node* other) {
    for (; one != nullptr && other != nullptr; one = one->next(), other = other->next()) {
        base::breathe();
        if (!isSame(*one, *other)) return false;
    }
    return one == other;
}

bool isUnnamed(const SchemaNode& node) { return node.isMultiple() && !hasNamedEntries(node); }

}  // namespace

Regions listsToPlaceIn(const Node& held, const Node& fresh, const Regions& regions) {
    Regions lists;
    for (const auto& [name, inner] : regions.children) {
        const auto& [schema, keys] = name;
        const auto* now = inner.isWhole && keys.empty() ? nullptr : fresh.find(*schema, keys);
        if (now == nullptr) continue;
        if (const auto* old = held.find(*schema, keys)) {
            lists.add(listsToPlaceIn(*old, *now, inner));
        } else if (schema->userOrdered && schema->config) {
            lists.add(pathOfAll(*now));
        }
    }
    return lists;
}

void Comparison::remove(Node& node) {
    changes.push_back({Operation::Delete, &node});
    removed_.push_back(node.parent()->remove(node));
}

void Comparison::compareOne(Node& parent, Node* held, const Node* fresh,
                            const Regions* sparedInParent) {
    const auto* node = held != nullptr ? held : fresh;
    if (node == nullptr) return;
    const auto& schema = node->schema();
    const auto* spared =
        sparedInParent != nullptr
            ? sparedInParent->find({&schema, schema.keys.empty() ? model::Keys() : node->keys()})
            : nullptr;
    if (spared != nullptr && spared->isWhole) return;
    if (spared != nullptr && (held == nullptr || fresh == nullptr)) {
        unsure.add(model::Path::of(*node));
    } else if (fresh == nullptr) {
        remove(*held);
    } else if (held == nullptr) {
        changes.push_back({Operation::Create, &parent.insert(fresh->clone(&parent))});
        if (schema.userOrdered && schema.config) unsure.add(pathOfAll(*fresh));
    } else if (!schema.isTerminal()) {
        compareAll(*held, *fresh, spared);
    } else if (!held->hasSameValue(*fresh)) {
        parent.remove(*held);
        changes.push_back({Operation::Replace, &parent.insert(fresh->clone(&parent))});
    }
}

void Comparison::compareUnnamed(Node& held, const Node* fresh, const SchemaNode& child) {
    auto* first = fresh != nullptr ? fresh->first(child) : nullptr;
    if (areSame(held.first(child), first)) return;
    while (auto* old = held.first(child)) held.remove(*old);
    for (const auto& entry : Node::Instances{first}) held.insert(entry.clone(&held));
    changes.push_back({Operation::Replace, &held, nullptr, &child});
}

/// All entries in front of `next` have their places, or will be moved when their turn comes.
void Comparison::compareOrdered(Node& held, const Node& fresh, const SchemaNode& child,
                                const Regions* spared) {
    auto* next = held.first(child);
    const Node* last = nullptr;
    for (const auto& entry : fresh.all(child)) {
        auto* same = held.findSame(entry);
        if (same == nullptr && spared != nullptr &&
            spared->find({&child, entry.keys()}) != nullptr) {
            unsure.add(pathOfAll(entry));
            continue;
        }
        if (same == nullptr) {
            same = &held.insert(entry.clone(&held), next);
            changes.push_back({Operation::Insert, same, std::exchange(last, same)});
            continue;
        }
        if (same == next || (next != nullptr && same == next->next())) {
            next = same->next();
        } else {
            changes.push_back({Operation::Move, &held.insert(held.remove(*same), next), last});
        }
        last = same;
        if (!child.isTerminal()) compareOne(held, same, &entry, spared);
    }
}

void Comparison::compareInstances(Node& held, const Node* fresh, const SchemaNode& child,
                                  const Regions* spared) {
    const auto* all = spared != nullptr ? spared->find({&child, {}}) : nullptr;
    if (child.isKey || (all != nullptr && all->isWhole)) return;
    if (!child.isMultiple())
        return compareOne(held, held.first(child), fresh != nullptr ? fresh->first(child) : nullptr,
                          spared);
    if (isUnnamed(child)) return compareUnnamed(held, fresh, child);
    for (auto* entry = held.first(child); entry != nullptr; base::breathe()) {
        auto* old = std::exchange(entry, entry->next());
        if (fresh == nullptr || fresh->findSame(*old) == nullptr)
            compareOne(held, old, nullptr, spared);
    }
    if (fresh == nullptr) return;
    if (child.userOrdered && child.config) return compareOrdered(held, *fresh, child, spared);
    for (const auto& entry : fresh->all(child))
        compareOne(held, held.findSame(entry), &entry, spared);
}

void Comparison::compareAll(Node& held, const Node& fresh, const Regions* spared) {
    std::vector<const SchemaNode*> children;
    for (const auto run : fresh.runs()) children.push_back(&run.first->schema());
    // What goes comes first, as one case of a choice makes room for another.
    for (const auto run : held.runs()) {
        if (fresh.first(run.first->schema()) == nullptr)
            children.insert(children.begin(), &run.first->schema());
    }
    // A step for those without names stands for all of `held`, so it comes last.
    for (const bool isLate : {false, true}) {
        for (const auto* child : children) {
            if (isUnnamed(*child) == isLate) compareInstances(held, &fresh, *child, spared);
        }
    }
}

void Comparison::compareWithin(Node& held, const Node* fresh, const Regions& regions,
                               const model::Visible& stays, const Regions* spared) {
    for (const auto& [name, inner] : regions.children) {
        const auto& [schema, keys] = name;
        base::breathe();
        if (inner.isWhole && keys.empty()) {
            if (!isUnnamed(*schema)) compareInstances(held, fresh, *schema, spared);
            continue;
        }
        auto* old = held.find(*schema, keys);
        const auto* now = fresh != nullptr ? fresh->find(*schema, keys) : nullptr;
        if (inner.isWhole || old == nullptr) {
            if (old != nullptr || (now != nullptr && inner.hits(*now)))
                compareOne(held, old, now, spared);
            continue;
        }
        const auto* sparedInside = spared != nullptr ? spared->find(name) : nullptr;
        if (sparedInside != nullptr && sparedInside->isWhole) continue;
        const auto count = changes.size();
        compareWithin(*old, now, inner, stays, sparedInside);
        if (changes.size() != count && model::firstAfterKeys(*old) == nullptr &&
            (schema->isStructural() || (now == nullptr && !stays(*old))))
            remove(*old);
    }
    for (const auto& [name, inner] : regions.children) {
        if (isUnnamed(*name.first)) compareInstances(held, fresh, *name.first, spared);
    }
}

}  // namespace backplane::server::telemetry
