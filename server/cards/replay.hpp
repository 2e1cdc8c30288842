#pragma once

#include "server/transaction/writer.hpp"

namespace backplane::server {

/// Brings a sub-agent back to its share of running: guarantees 2 and 3.
class Replayer {
public:
    Replayer(Runtime& runtime, Store& store, Datastore& datastore, Locks& locks, Bus& bus,
             Writer& writer)
        : runtime_(runtime),
          store_(store),
          datastore_(datastore),
          locks_(locks),
          bus_(bus),
          writer_(writer) {}

    /// Starts what the sub-agent's new stage calls for.
    void follow(const SubsystemPtr& subsystem);
    /// Holds the digest of what the sub-agent has committed against its share, and returns true if
    /// they agree. If not, it is replayed. Throws an Error if it cannot be asked.
    Task<bool> verifyNow(SubsystemPtr subsystem);
    /// A full replay, awaited. Throws an Error that names the sub-agent if it fails.
    Task<> replayNow(SubsystemPtr subsystem);

private:
    Task<> seed(SubsystemPtr subsystem, std::string offer);
    Task<> seedAfterPendingCommit(SubsystemPtr subsystem, std::string offer);
    [[nodiscard]] bool wouldWipe(const Subsystem& subsystem);
    Task<> replay(SubsystemPtr subsystem);
    Task<> replayInTurn(const SubsystemPtr& subsystem, unsigned move);
    Task<bool> verify(const SubsystemPtr& subsystem);
    Task<> retry(SubsystemPtr subsystem);
    Task<> probe(SubsystemPtr subsystem);

    Runtime& runtime_;
    Store& store_;
    Datastore& datastore_;
    Locks& locks_;
    Bus& bus_;
    Writer& writer_;
};

}  // namespace backplane::server
