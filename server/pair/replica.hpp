#pragma once

#include "server/pair/note.hpp"
#include "server/pair/parts.hpp"

namespace backplane::server {

/// A standby's store and running. Each call throws an Error, and changes nothing, if what the
/// active node sent does not fit.
class Replica {
public:
    explicit Replica(const Parts& parts) : parts_(parts) {}

    /// Checks an offer with the active node's modules, and returns where the store stands.
    Task<Store::Position> consider(notes::Offer offer, const Store::Items& modules);
    /// Stores a copy or records, and lets readers see them.
    Task<> take(Note note);
    /// The active node has found running valid, which spares the first commit here that check.
    void trust() {
        if (!differs_) parts_.datastore.noteValid();
    }

    struct Standing {
        std::uint32_t epoch = 0;
        std::string store;
        bool isBlank = false;  ///< Nothing in it is anybody's work, so it may copy any other.
    };
    [[nodiscard]] Standing standing() const;

    /// This process has been active or in step, so running has outlived any restart.
    bool isWarm = false;

private:
    using Records = std::shared_ptr<std::vector<Store::Record>>;

    /// This node's schema: from its own flags, and what was loaded on the active node at run time.
    Task<model::SchemaPtr> schemaFor(const Store::Items& items);
    Task<> append(Records records);
    Task<> replace(Records records, bool continues);
    Task<> saveAside(std::string datastore, std::string config) const;
    Task<> saveStartupAside(const Store::Items& copied) const;

    Parts parts_;
    Store::Items lastModules_;  ///< The active node's, and the schema for them.
    model::SchemaPtr lastSchema_;
    bool differs_ = false;  ///< The active node has other modules, so its word is not enough.
};

}  // namespace backplane::server
