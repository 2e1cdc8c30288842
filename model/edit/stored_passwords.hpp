#pragma once

#include <map>

#include "model/syntax/document.hpp"
#include "model/tree/node.hpp"

namespace backplane::model {

/// The values that a tree held where an edit gives a password: for its masks to stand for, and for
/// its clear texts to be compared with.
class StoredPasswords {
public:
    /// `element` is the edit of `stored`. Call it first, since a replace takes the old values away.
    void note(const Node* stored, const Element& element);
    /// Null if nothing was stored there.
    [[nodiscard]] const Value* at(const Element& element) const;

private:
    void noteMaskedEntries(const Node& parent, const Element& element);

    std::map<const Element*, Value> values_;
};

/// True if the element gives a password as reads show it.
[[nodiscard]] bool isMask(const SchemaNode& schema, const Element& element);

}  // namespace backplane::model
