#pragma once

#include <set>

#include "base/error.hpp"
#include "model/edit/change_set.hpp"

namespace backplane::model {

/// Checks the constraints of single nodes. What needs checking is for the Validator to decide.
struct Constraints {
    const Tree* tree = nullptr;   ///< Null for an operation, whose nodes have no index.
    const Node* extra = nullptr;  ///< As in XPath.
    const std::set<const SchemaNode*>* unchecked = nullptr;
    base::Report report{};

    /// `must`, and the instances that its type requires.
    void checkValue(const Node& node) const;
    /// Mandatory children and choices, and the number of entries.
    void checkChildren(const Node& node) const;
    /// `unique` among all entries of a list.
    void checkUnique(const Node& parent, const SchemaNode& list) const;
    /// `unique` between one entry and the others.
    void checkUnique(const Node& entry) const;
    void checkSubtree(const Node& node) const;

private:
    void checkMembers(const Node& node, const SchemaNode& owner) const;
    [[nodiscard]] XPathContext contextAt(const Node& node) const;
    [[nodiscard]] bool hasInstance(const Node& node, const MemberType& type) const;
};

}  // namespace backplane::model
