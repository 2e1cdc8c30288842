#pragma once

// Configurations that only the store has: startup, and running as it once was.

#include "model/validation/validator.hpp"
#include "server/datastore/datastore.hpp"
#include "server/service/write.hpp"
#include "server/storage/store.hpp"

namespace backplane::server {

constexpr const char* skippedLeafrefsItem = "skip-leafref";

/// The leafrefs that sub-agents have asked the server not to check, from that item.
[[nodiscard]] std::set<const model::SchemaNode*> skippedLeafrefsIn(
    const std::optional<std::string>& item, const model::Schema& schema);
/// A validator that leaves out the leafrefs which the store names.
[[nodiscard]] model::Validator validatorFor(const Store& store, const model::Schema& schema);

/// Reads a user's file, and reports every fault in it with the file's name.
[[nodiscard]] TreePtr treeFromFile(const model::SchemaPtr& schema, const std::string& file,
                                   const model::Validator& validator);
/// The --startup file, or else nothing.
[[nodiscard]] TreePtr factoryTree(const Options& options, const model::SchemaPtr& schema,
                                  const model::Validator& validator);
/// What running starts from with --with-startup: that item, or once it is deleted, the factory's.
[[nodiscard]] std::optional<std::string> startupToLoad(std::optional<std::string> item,
                                                       const Options& options,
                                                       const model::SchemaPtr& schema,
                                                       const model::Validator& validator);
/// Until one is stored, it is the same as running.
[[nodiscard]] TreePtr startupTree(const Store& store, const model::Tree& running);

/// Puts a stored configuration, which must outlive the edit, in running's place.
[[nodiscard]] Edit editTo(std::string_view config);
/// Takes running back to its state before these commits, which are the last ones. The edit fails
/// if that state does not fit the modules. The states in between need not.
[[nodiscard]] Edit undoOf(std::vector<Store::Commit> commits);
/// Undoes the commits since a confirmed commit began, but for those that the item `spared` names.
/// An upgrade must not make this fail, so what no longer fits the modules is logged and left out.
[[nodiscard]] Edit undoOfConfirmedCommit(std::vector<Store::Commit> commits,
                                         const std::optional<std::string>& spared);

}  // namespace backplane::server
