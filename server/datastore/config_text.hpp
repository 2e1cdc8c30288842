#pragma once

// Moves whole configurations between trees and text.

#include <memory>

#include "base/error.hpp"
#include "model/edit/settle.hpp"

namespace backplane::server {

using TreePtr = std::unique_ptr<model::Tree>;

[[nodiscard]] TreePtr emptyTree(model::SchemaPtr schema);
/// What was written, as top-level XML elements side by side.
[[nodiscard]] std::string configText(const model::Tree& tree);
/// The same as a document: XML in <config>, or JSON.
[[nodiscard]] std::string configFile(const model::Tree& tree, bool asJson);
/// Applies and settles such text, or an edit that Delta wrote. With `report`, bad parts are left
/// out.
void applyStored(model::ChangeSet& changes, std::string_view edit, const base::Report& report = {},
                 const model::Spares& spares = {});
/// A record says what it deletes, so nothing goes by today's reading of a `when`.
inline bool sparesAll(const model::Node& /*node*/) { return true; }
[[nodiscard]] TreePtr treeFromText(model::SchemaPtr schema, std::string_view text,
                                   const base::Report& report = {});

}  // namespace backplane::server
