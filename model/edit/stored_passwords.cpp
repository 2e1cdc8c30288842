#include "model/edit/stored_passwords.hpp"

#include "base/error.hpp"
#include "model/tree/bind.hpp"

namespace backplane::model {

bool isMask(const SchemaNode& schema, const Element& element) {
    return schema.isPassword() && element.text() == passwordMask;
}

void StoredPasswords::note(const Node* stored, const Element& element) {
    if (stored == nullptr) return;
    const auto& schema = stored->schema();
    if (schema.isTerminal()) {
        if (schema.kind == Kind::Leaf && (schema.isPassword() || schema.isHashed))
            values_.emplace(&element, stored->typedValue());
        return;
    }
    if (!schema.holdsPassword) return;
    noteMaskedEntries(*stored, element);
    for (const auto& child : element.children()) {
        try {
            const auto& below = resolveElement(*stored, child);
            if (!below.holdsPassword) continue;
            note(below.kind == Kind::List ? stored->findSame(*bindIdentity(*stored, below, child))
                                          : stored->first(below),
                 child);
        } catch (const base::Error&) {
            // The edit itself will meet this error.
        }
    }
}

const Value* StoredPasswords::at(const Element& element) const {
    const auto found = values_.find(&element);
    return found != values_.end() ? &found->second : nullptr;
}

/// Masks stand for the entries of a leaf-list only if there is one for each.
void StoredPasswords::noteMaskedEntries(const Node& parent, const Element& element) {
    for (const auto* child : parent.schema().children) {
        const auto& schema = *child;
        if (schema.kind != Kind::LeafList || !schema.isPassword()) continue;
        std::vector<const Element*> masks;
        for (const auto& given : element.children()) {
            if (given.name() == schema.name && isMask(schema, given)) masks.push_back(&given);
        }
        if (masks.size() != parent.count(schema)) continue;
        auto mask = masks.begin();
        for (const auto& entry : parent.all(schema)) values_.emplace(*mask++, entry.typedValue());
    }
}

}  // namespace backplane::model
