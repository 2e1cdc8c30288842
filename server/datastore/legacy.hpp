#pragma once

// Format 1 may hold what today's rules refuse or write differently. docs/storage.md says what
// becomes of each kind.

#include "model/edit/change_set.hpp"
#include "server/storage/store.hpp"

namespace backplane::server {

/// What the store's migration has kept, less the values that have left it since.
[[nodiscard]] model::Legacy storedLegacy(StoreFile& store);
using TextVisit = std::function<void(std::string_view)>;
/// The same from that item of a store, and its configurations and edits.
[[nodiscard]] model::Legacy legacyFrom(std::string_view item,
                                       const std::function<void(const TextVisit&)>& forEachText);
/// Names each kept value in the log, and each node that breaks a constraint.
void announceLegacy(const model::Tree& tree);

/// From format 1 to 2.
class Migration {
public:
    /// Reads all that the store holds, under the schema that it was stored with. `config` is what
    /// the server would start with.
    Migration(StoreFile& store, const model::SchemaPtr& schema, const std::string& config);

    [[nodiscard]] model::Legacy legacy() const;
    /// A text of the store, with each password hashed.
    [[nodiscard]] std::string rewritten(std::string text) const;
    void write(StoreFile& store) const;

private:
    void findValues(StoreFile& store, const model::Schema& schema, const std::string& config);
    void findBrokenConstraints(StoreFile& store, const model::SchemaPtr& schema,
                               const std::string& config);

    model::SchemaPtr schema_;
    std::set<std::string, std::less<>> kept_;
    std::set<std::string> excused_;
    /// By the end of the element that has the clear text, from that text on.
    std::map<std::string, std::string, std::less<>> hashes_;
    std::vector<std::string> changes_;  ///< For the log.
};

}  // namespace backplane::server
