#pragma once

#include "server/transaction/transaction.hpp"

namespace backplane::server {

/// Brings a sub-agent back to its share of running: guarantees 2 and 3.
class Replayer {
public:
    Replayer(Runtime& runtime, const Options& options, Store& store, Datastore& datastore,
             Locks& locks, Bus& bus, Writer& writer)
        : runtime_(runtime),
          options_(options),
          store_(store),
          datastore_(datastore),
          locks_(locks),
          bus_(bus),
          writer_(writer) {}

    /// Queues a replay behind the commits that are waiting.
    void request(const SubsystemPtr& subsystem, bool full);
    /// Replays a sub-agent that is in doubt as soon as it answers again.
    void recoverFromDoubt(const SubsystemPtr& subsystem);
    void afterMissedCommit(const SubsystemPtr& subsystem);
    /// A full replay, awaited. Throws an Error that names the sub-agent if it fails.
    Task<> replayNow(SubsystemPtr subsystem);

private:
    Task<> seed(Subsystem& subsystem);
    [[nodiscard]] bool wouldWipe(const Subsystem& subsystem);
    Task<> replayOnce(const SubsystemPtr& subsystem);
    Task<> recover(SubsystemPtr subsystem);
    Task<> probe(SubsystemPtr subsystem);

    Runtime& runtime_;
    const Options& options_;
    Store& store_;
    Datastore& datastore_;
    Locks& locks_;
    Bus& bus_;
    Writer& writer_;
};

}  // namespace backplane::server
