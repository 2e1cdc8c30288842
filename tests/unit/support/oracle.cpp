#include "tests/unit/support/oracle.hpp"

#include <algorithm>
#include <stdexcept>

#include "tests/unit/support/libyang_tree.hpp"

namespace backplane::test {
namespace {

using namespace model;

struct Refusal : std::runtime_error {
    using std::runtime_error::runtime_error;
};

std::size_t indexOf(const Plain& parent, const SchemaNode& schema, const Keys& keys) {
    const auto found = std::ranges::find_if(parent.children, [&](const Plain& child) {
        return child.schema == &schema && child.keys() == keys;
    });
    return std::size_t(found - parent.children.begin());
}

/// The index that the entry goes in front of, counted while it is still in its old place.
std::size_t placeOf(const Plain& parent, const Plain& edit, std::size_t old) {
    const auto& [where, anchor] = edit.placement;
    if (where == Where::Unspecified) return old;
    if (where == Where::First) return parent.schema->keys.size();
    if (where == Where::Last) return parent.children.size();
    const auto index = indexOf(parent, *edit.schema, anchor);
    if (index == parent.children.size()) throw Refusal("bad-attribute");
    return where == Where::After ? index + 1 : index;
}

void applyChildren(Plain& parent, const Plain& edit, EditOperation inherited);

void write(Plain& parent, const Plain& edit, EditOperation operation, std::size_t old) {
    const auto& schema = *edit.schema;
    auto& siblings = parent.children;
    auto place = placeOf(parent, edit, old);
    Plain node{&schema, edit.value, {}, false};
    node.children.assign(edit.children.begin(), edit.children.begin() + std::ssize(schema.keys));
    node.written = !schema.isStructural();
    if (old < siblings.size()) {
        const bool stays = schema.isTerminal() ? siblings[old].value.text == edit.value.text
                                               : operation != EditOperation::Replace;
        if (stays) node = std::move(siblings[old]);
        siblings.erase(siblings.begin() + std::ptrdiff_t(old));
        if (place > old) --place;
    }
    // RFC 7950 section 8.3.1 holds for whatever is in the payload, changed or not.
    node.written |= operation != EditOperation::None && !schema.isStructural() &&
                    edit.children.size() == schema.keys.size();
    applyChildren(node, edit,
                  operation == EditOperation::Create ? EditOperation::Merge : operation);
    node.written |= std::ranges::any_of(node.children, &Plain::written);
    node.named = operation != EditOperation::None || node.written;
    if (node.exists()) siblings.insert(siblings.begin() + std::ptrdiff_t(place), std::move(node));
}

void applyChildren(Plain& parent, const Plain& edit, EditOperation inherited) {
    for (const auto& child : edit.children) {
        const auto& schema = *child.schema;
        const auto operation = child.operation.value_or(inherited);
        if (schema.isKey || (operation == EditOperation::None && schema.isTerminal())) continue;
        const auto old = indexOf(parent, schema, child.keys());
        const bool exists = old < parent.children.size();
        const bool mustExist = operation == EditOperation::Delete ||
                               (operation == EditOperation::None && !schema.isStructural());
        if (exists && operation == EditOperation::Create) throw Refusal("data-exists");
        if (!exists && mustExist) throw Refusal("data-missing");
        if (operation != EditOperation::Delete && operation != EditOperation::Remove) {
            write(parent, child, operation, old);
        } else if (exists) {
            parent.children.erase(parent.children.begin() + std::ptrdiff_t(old));
        }
    }
}

bool isSame(const Plain& plain, const lyd_node* node) {
    if (plain.schema->compiled != node->schema) return false;
    if (plain.schema->kind == Kind::LeafList) return plain.value.text == lyd_get_value(node);
    const auto* key = lyd_child(node);
    for (std::size_t i = 0; i < plain.schema->keys.size(); ++i, key = key->next) {
        if (plain.children[i].value.text != lyd_get_value(key)) return false;
    }
    return true;
}

lyd_node* find(lyd_node* first, const Plain& plain) {
    while (first != nullptr && !isSame(plain, first)) first = first->next;
    return first;
}

/// libyang drops an old case for a new one, and a node whose `when` was true and no longer is.
void markHistory(const Plain& plain, lyd_node* first) {
    for (const auto& child : plain.children) {
        auto* node = find(first, child);
        if (node == nullptr)
            throw std::logic_error("libyang did not parse " + child.schema->path());
        if (!child.named) node->flags &= ~unsigned(LYD_NEW);
        if (!child.written) node->flags |= LYD_WHEN_TRUE;
        markHistory(child, lyd_child(node));
    }
}

/// Drops what libyang has dropped, and says whether there was any.
bool prune(Plain& plain, lyd_node* first) {
    bool pruned = false;
    for (auto child = plain.children.begin(); child != plain.children.end();) {
        const auto* node = find(first, *child);
        if (node != nullptr) pruned |= prune(*child, lyd_child(node));
        const bool stays = node != nullptr && child->exists();
        pruned |= !stays;
        child = stays ? child + 1 : plain.children.erase(child);
    }
    return pruned;
}

void forgetHistory(Plain& plain) {
    plain.named = plain.written = false;
    for (auto& child : plain.children) forgetHistory(child);
}

Plain read(const SchemaNode& schema, const lyd_node* first) {
    Plain plain{&schema};
    for (const auto* node = first; node != nullptr; node = node->next) {
        const auto& below =
            **std::ranges::find(schema.children, node->schema, &SchemaNode::compiled);
        auto& child = plain.children.emplace_back(read(below, lyd_child(node)));
        if (below.kind == Kind::Any) {
            const auto* note = reinterpret_cast<const lyd_node_any*>(node)->value.tree;
            child.value.text = anyContent(below, lyd_get_value(note));
        } else if (below.isTerminal()) {
            child.value.text = lyd_get_value(node);
            child.isDefault = (node->flags & LYD_DEFAULT) != 0;
        }
    }
    return plain;
}

/// Goes module by module, as lyd_validate_all does, but completes the rest after one has failed.
std::optional<std::string> validate(const Schema& schema, LibyangTree& tree) {
    std::optional<std::string> violation;
    for (const auto& module : schema.modules()) {
        if (!module.implemented) continue;
        if (lyd_validate_module(&tree.first, module.compiled, LYD_VALIDATE_NO_STATE, nullptr) ==
            LY_SUCCESS)
            continue;
        auto message = tree.lastError();
        if (message.starts_with("When condition")) throw Refusal("unknown-element");
        if (message.starts_with("Data for both cases")) throw Refusal("bad-element");
        violation = std::move(message);
    }
    return violation;
}

}  // namespace

Oracle::Oracle(const Schema& schema) : data{&schema.root()} { apply(data, EditOperation::Merge); }

std::optional<std::string> Oracle::apply(const Plain& edit, EditOperation defaultOperation) {
    const auto& schema = *data.schema->children[0]->module->schema;
    auto next = defaultOperation == EditOperation::Replace ? Plain{data.schema} : data;
    try {
        applyChildren(next, edit, defaultOperation);
        // One validation does not add the defaults that its own deletions bring into use.
        for (bool pruned = true; pruned;) {
            LibyangTree tree(schema, next.xml());
            if (!tree.parsed) throw std::logic_error(tree.lastError() + " in " + next.xml());
            markHistory(next, tree.first);
            auto verdict = validate(schema, tree);
            pruned = prune(next, tree.first);
            if (pruned) continue;
            violation = std::move(verdict);
            listing = read(schema.root(), tree.first).listing();
        }
    } catch (const Refusal& refusal) {
        return refusal.what();
    }
    forgetHistory(next);
    data = std::move(next);
    return std::nullopt;
}

std::string listingByLibyang(const Schema& schema, const std::string& text) {
    LibyangTree tree(schema, text);
    if (!tree.parsed ||
        lyd_validate_all(&tree.first, tree.context, LYD_VALIDATE_NO_STATE, nullptr) != LY_SUCCESS) {
        return tree.lastError();
    }
    return read(schema.root(), tree.first).listing();
}

}  // namespace backplane::test
