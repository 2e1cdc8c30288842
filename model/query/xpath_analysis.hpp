#pragma once

#include <vector>

#include "model/query/xpath.hpp"

namespace backplane::model {

/// Says that an expression reaches a list entry only where `key` equals `leaf`, which it finds
/// from its own context node after climbing to depth `top`.
struct Join {
    const SchemaNode* key = nullptr;
    const SchemaNode* leaf = nullptr;
    unsigned top = 0;
    auto operator<=>(const Join&) const = default;
};

/// An expression may read instances of `atom`, but only those that share its context node's
/// ancestor at depth `top`.
struct Dependency {
    const SchemaNode* atom = nullptr;
    unsigned top = 0;
    std::vector<Join> joins{};  ///< All of them hold, for the lists at and above the atom.
    bool operator==(const Dependency&) const = default;
};

/// Everything whose coming, going or moving can change the expression's value. The context node
/// and its ancestors are left out where only their existence is read.
[[nodiscard]] std::vector<Dependency> dependenciesOf(const XPath& xpath, const SchemaNode& context);
/// What the expression can select.
[[nodiscard]] std::vector<Dependency> targetsOf(const XPath& xpath, const SchemaNode& context);

}  // namespace backplane::model
