#pragma once

#include "server/calls/judge.hpp"
#include "server/events/events.hpp"

namespace backplane::server {

/// Publishes the notifications of cards, and those about them.
class CardEvents {
public:
    CardEvents(Runtime& runtime, const Options& options, Datastore& datastore, Events& events,
               Judge& judge)
        : runtime_(runtime),
          options_(options),
          datastore_(datastore),
          events_(events),
          judge_(judge) {}

    /// Publishes at once what is well-formed in itself. Whatever an event says of the datastore may
    /// have changed since it was sent, so a constraint on that can only earn the card a warning.
    void take(const SubsystemPtr& subsystem, const ycontrol::Message& message);
    /// subsystem-state-changed. With `hasNewError`, its last error is the reason.
    void announce(const Subsystem& subsystem, bool hasNewError);

private:
    [[nodiscard]] bool isWithinRate(Subsystem& subsystem) const;
    void requireInScope(const Subsystem& subsystem, const model::Node& event) const;
    Task<> judgeAfterwards(SubsystemPtr subsystem, model::SchemaPtr ofPath, model::Path path,
                           ycontrol::Message message);

    Runtime& runtime_;
    const Options& options_;
    Datastore& datastore_;
    Events& events_;
    Judge& judge_;
};

}  // namespace backplane::server
