#pragma once

#include "server/cards/card_events.hpp"
#include "server/cards/card_state.hpp"
#include "server/cards/db_api.hpp"
#include "server/cards/replay.hpp"
#include "server/datastore/catalog.hpp"

namespace backplane::server {

/// Serves what sub-agents ask for and report.
class Registrar {
public:
    Registrar(const Options& options, Store& store, Datastore& datastore, Catalog& catalog,
              Bus& bus, Events& events, CardEvents& cardEvents, CardState& cardState,
              Replayer& replayer, DbApi& dbApi, Journal& journal)
        : options_(options),
          store_(store),
          datastore_(datastore),
          catalog_(catalog),
          bus_(bus),
          events_(events),
          cardEvents_(cardEvents),
          cardState_(cardState),
          replayer_(replayer),
          dbApi_(dbApi),
          journal_(journal) {}

    /// What config-response says, for a sub-agent that holds the schemas with this fingerprint.
    [[nodiscard]] ycontrol::ConfigResponse configFor(const Subsystem& subsystem,
                                                     const std::string& fingerprint);
    /// Resolves every registration again, after a change of schema.
    void rebindShares();
    /// Drops a sub-agent that is down from the store and from the server.
    void forget(const SubsystemPtr& subsystem);
    /// Restores the registrations that were stored, and opens the bus.
    void open(const std::vector<std::string>& endpoints);

    /// Hears which modules belong to a bundle that a sub-agent hosts. It may throw.
    std::function<void(const ycontrol::BundleLoadEvent&)> onBundles;

private:
    void rebind(Subsystem& subsystem);
    void collectSkippedLeafrefs();
    void remember(const std::string& id, const std::optional<std::string>& registration);
    void remember(Subsystem& subsystem);
    void judgeOrigin(Subsystem& subsystem, const ycontrol::Message::Sender& sender);
    void tellStream(const SubsystemPtr& subsystem, const std::string& stream, bool active);
    void takeRegistration(const SubsystemPtr& subsystem, ycontrol::RegisterRequest request);
    [[nodiscard]] ycontrol::Body serve(const SubsystemPtr& subsystem,
                                       const ycontrol::Message& message);

    const Options& options_;
    Store& store_;
    Datastore& datastore_;
    Catalog& catalog_;
    Bus& bus_;
    Events& events_;
    CardEvents& cardEvents_;
    CardState& cardState_;
    Replayer& replayer_;
    DbApi& dbApi_;
    Journal& journal_;
};

}  // namespace backplane::server
