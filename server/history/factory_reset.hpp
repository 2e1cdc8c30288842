#pragma once

#include "server/transaction/writer.hpp"

namespace backplane::server {

/// RFC 8808. One commit takes running to the factory default, and marks the wipe as due. So a
/// server that dies in between wipes at its next start.
class FactoryReset {
public:
    /// `due`, or else a random name for the last reset.
    static constexpr const char* resetItem = "reset";
    static constexpr const char* due = "due";

    FactoryReset(Runtime& runtime, const Options& options, Store& store, Datastore& datastore,
                 Locks& locks, AuditLog& audit, Journal& journal, Writer& writer,
                 Builtins& builtins);

    Task<> finishIfDue();
    /// Leaves on disk nothing that the store does not hold now.
    void wipe();

private:
    Task<std::string> reset(Client client);
    Task<> finish(Client client);

    Runtime& runtime_;
    const Options& options_;
    Store& store_;
    Datastore& datastore_;
    Locks& locks_;
    AuditLog& audit_;
    Journal& journal_;
    Writer& writer_;
};

}  // namespace backplane::server
