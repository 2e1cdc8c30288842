#pragma once

// Guarantees 2 and 3: brings a sub-agent back to its share of running.

#include "server/engine/engine.hpp"

namespace backplane::server {

/// Queues a replay behind the commits that are waiting.
void requestReplay(Core& core, const SubsystemPtr& subsystem, bool full);
/// Replays a sub-agent that is in doubt as soon as it answers again.
void recoverFromDoubt(Core& core, const SubsystemPtr& subsystem);
/// For a sub-agent whose share changed without it.
void replayAfterChange(Core& core, const SubsystemPtr& subsystem);
/// A full replay, awaited. Throws an Error that names the sub-agent if it fails.
Task<> replayNow(Core& core, SubsystemPtr subsystem);

}  // namespace backplane::server
