#pragma once

#include "server/engine/engine.hpp"

namespace backplane::server {

/// Restores the registrations that were stored, opens the bus, and from then on serves what
/// sub-agents ask for and report.
void serveSubsystems(Core& core, const std::vector<std::string>& endpoints);
/// Resolves every registration again, after a change of schema.
void rebindShares(Core& core);
/// What config-response says, for a sub-agent that holds the schemas with this fingerprint.
[[nodiscard]] ycontrol::ConfigResponse configFor(const Core& core, const Subsystem& subsystem,
                                                 const std::string& fingerprint);
/// Drops a sub-agent that is down from the store and from the server.
void forgetSubsystem(Core& core, const SubsystemPtr& subsystem);

/// Adds /subsystems and its actions.
void provideSubsystems(Core& core);

}  // namespace backplane::server
