#pragma once

// A vendor's modules take seconds to compile, and one command touches a few of their nodes. So a
// compiled schema is written out as an index of plain YANG, a piece for each node, from which
// modules with just those nodes can be put together. Such an excerpt has the same names, keys,
// order and types, but no choices, defaults, constraints or descriptions.

#include <set>

#include "model/schema/schema.hpp"

namespace backplane::model {

using Names = std::set<std::string, std::less<>>;

[[nodiscard]] std::string indexOf(const Schema& schema);

/// A node is there with its type or its children if its parent is, and its name starts with one of
/// the names; so is all of an operation that is, and of Backplane's own modules. Its siblings are
/// there by name alone. Nothing if only the real modules can say what such a node takes. Throws an
/// Error if the index is damaged.
[[nodiscard]] std::optional<ModuleSet> excerptOf(std::string_view index, const Names& names);

/// Adds each word of the text that could be a node's name.
void addNames(Names& names, std::string_view text);

}  // namespace backplane::model
