#pragma once

#include "server/pair/note.hpp"
#include "server/pair/parts.hpp"

namespace backplane::server {

/// A standby's store and running. Each call throws an Error, and changes nothing, if what the
/// active node sent does not fit.
class Replica {
public:
    explicit Replica(const Parts& parts) : parts_(parts) {}

    /// Checks an offer, and returns where the store stands.
    [[nodiscard]] Facts consider(const Note& offer);
    /// Stores a copy or records, and lets readers see them.
    Task<> take(Note note);
    /// The active node has found running valid, which spares the first commit here that check.
    void trust() { parts_.datastore.needsFullCheck = differs_; }
    /// Nothing in the store is anybody's work, so it may become a copy of any other.
    [[nodiscard]] bool isBlank() const;

    /// This process has been active or in step, so running has outlived any restart.
    bool isWarm = false;

private:
    using Records = std::shared_ptr<std::vector<Store::Record>>;

    model::SchemaPtr schemaFor(const Store::Items& items);
    Task<> append(Records records);
    Task<> replace(Records records, bool continues);
    void saveAside(const std::string& config) const;
    void keepHostKey(const Facts& facts) const;

    Parts parts_;
    Store::Items lastModules_;  ///< The active node's, and the schema for them.
    model::SchemaPtr lastSchema_;
    bool differs_ = false;  ///< The active node has other modules, so its word is not enough.
};

}  // namespace backplane::server
