#pragma once

#include <algorithm>
#include <map>
#include <set>
#include <unordered_set>

#include "base/error.hpp"
#include "model/edit/change_set.hpp"

namespace backplane::model {

/// What lies around an operation or a notification, for its constraints to read.
struct Surroundings {
    /// Which constraints are judged. Each includes those before it.
    enum class Reach : std::uint8_t {
        Content,     ///< Those that read only the message itself.
        Conditions,  ///< Every `must` and `when`.
        References,  ///< Leafrefs and instance identifiers too.
    };

    Reach reach = Reach::References;
    Visible visible{};
    /// True for state that nobody reports, so that no leafref to it can be judged.
    std::function<bool(const SchemaNode&)> isUnknown{};
    /// The message's node, or else the highest of its ancestors that the tree lacks.
    const Node* top = nullptr;
    /// The values that each leafref's path has led to, from a parent or from anywhere.
    mutable std::map<std::pair<const XPath*, const Node*>, std::unordered_set<std::string_view>>
        targets{};

    [[nodiscard]] XPathContext contextAt(const Node& node) const { return {&node, top, visible}; }
    [[nodiscard]] bool judges(const auto& constraint) const {
        return reach != Reach::Content || !constraint.readsDatastore;
    }
    [[nodiscard]] bool judgesConditions(const SchemaNode& node) const {
        return std::ranges::all_of(node.conditions, [&](const auto& when) { return judges(when); });
    }
    [[nodiscard]] bool judges(const MemberType& type) const {
        return !type.refersToDatastore() ||
               (reach == Reach::References &&
                !(isUnknown && type.leafref && isUnknown(*type.target)));
    }
};

/// Checks the constraints of single nodes. What needs checking is for the Validator to decide.
struct Constraints {
    const Tree* tree = nullptr;            ///< Null for an operation, whose nodes have no index.
    const Surroundings* around = nullptr;  ///< Only for an operation.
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
    /// True if what a leafref or an instance identifier names is there.
    [[nodiscard]] bool hasInstance(const Node& node, const MemberType& type) const;

private:
    void checkMembers(const Node& node, const SchemaNode& owner) const;
    [[nodiscard]] XPathContext contextAt(const Node& node) const;
};

}  // namespace backplane::model
