#pragma once

#include <functional>

#include "base/error.hpp"
#include "model/edit/change_set.hpp"

namespace backplane::model {

/// Says whether a node that was written stays, though its `when` is false.
using Spares = std::function<bool(const Node&)>;

/// Follows the changes from number `from` on with those that YANG implies: defaults come and go,
/// and nodes whose `when` turned false are deleted. A node that the edit itself gave is reported
/// as an unknown-element Error as well.
void settle(ChangeSet& changes, std::size_t from, const base::Report& report = {},
            const Spares& spares = {});
/// Gives a new, empty tree its defaults.
void settleEmpty(Tree& tree);

/// The first `when` of a child that is false below the context's node, or null.
[[nodiscard]] const XPath* falseCondition(XPathContext context, const SchemaNode& child);
/// True unless `child` is in a case that is neither chosen nor the default in effect.
[[nodiscard]] bool isCaseActive(const Node& parent, const SchemaNode& child);
[[nodiscard]] base::Error notAllowedNow(const Node& node, const XPath& condition);

/// Calls `visit` on each attached node below which `reader` may have read `changed`. `scope` is the
/// attached ancestor of `changed` at the reader's top.
void forEachScope(const Tree& tree, const Reader& reader, const Node& scope, const Node& changed,
                  const std::function<void(const Node&)>& visit);
/// For each join, the leafs below `scope` that hold the key of the entry around `changed`.
[[nodiscard]] std::vector<ValueIndex::Cursor> joinedLeafs(const Tree& tree,
                                                          const std::vector<Join>& joins,
                                                          const Node& scope, const Node& changed);

}  // namespace backplane::model
