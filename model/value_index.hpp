#pragma once

#include <set>
#include <utility>

#include "model/node.hpp"
#include "model/rules.hpp"

namespace backplane::model {

/// Finds leafs by value below one ancestor, for the leafs that Rules names. It holds every living
/// node, attached or not, so that stepping through a change set costs it nothing.
class ValueIndex {
    using Entries = std::set<std::pair<std::size_t, const Node*>>;

public:
    /// Steps through the attached instances of one leaf that have one value.
    class Cursor {
    public:
        /// Null at the end.
        const Node* next();

    private:
        friend class ValueIndex;
        Entries::const_iterator at_;
        Entries::const_iterator end_;
        std::size_t hash_ = 0;
        const SchemaNode* leaf_ = nullptr;
        const Node* scope_ = nullptr;
        const std::string* value_ = nullptr;
    };

    explicit ValueIndex(const Rules& rules) : rules_(rules) {}

    void adopt(const Node& subtree);
    /// The subtree's ancestors must still be alive.
    void forget(const Node& subtree);
    /// `value` must outlive the cursor.
    [[nodiscard]] Cursor find(const SchemaNode& leaf, const std::string& value,
                              const Node& scope) const;

private:
    template <class Visit>
    void forEachEntry(const Node& subtree, const Visit& visit) const;

    const Rules& rules_;
    Entries entries_;
};

}  // namespace backplane::model
