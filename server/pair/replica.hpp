#pragma once

#include "server/pair/note.hpp"
#include "server/pair/parts.hpp"

namespace backplane::server {

/// A standby's store and running. Each call throws an Error, and changes nothing, if what the
/// active node sent does not fit.
class Replica {
public:
    explicit Replica(const Parts& parts) : parts_(parts) { reread(); }

    /// Checks an offer, and returns where the store stands.
    [[nodiscard]] Facts consider(const Note& offer);
    /// Stores a copy or records, and lets readers see them.
    Task<> take(Note note);
    /// The active node has found running valid, which spares the first commit here that check.
    void trust() { parts_.datastore.needsFullCheck = differs_; }

    struct Standing {
        std::uint32_t epoch = 0;
        std::string store;
        bool isBlank = false;  ///< Nothing in it is anybody's work, so it may copy any other.
    };
    /// As of the last reread(), since a look at the store may wait for the disk.
    [[nodiscard]] const Standing& standing() const { return standing_; }
    void reread();

    /// This process has been active or in step, so running has outlived any restart.
    bool isWarm = false;

private:
    using Records = std::shared_ptr<std::vector<Store::Record>>;

    model::SchemaPtr schemaFor(const Store::Items& items);
    Task<> append(Records records);
    Task<> replace(Records records, bool continues);
    void saveAside(const std::string& datastore, const std::string& config) const;
    void saveStartupAside(const Store::Items& copied) const;
    void keepHostKey(const Facts& facts) const;

    Parts parts_;
    Standing standing_;
    Store::Items lastModules_;  ///< The active node's, and the schema for them.
    model::SchemaPtr lastSchema_;
    bool differs_ = false;  ///< The active node has other modules, so its word is not enough.
};

}  // namespace backplane::server
