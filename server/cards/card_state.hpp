#pragma once

#include "server/bus/bus.hpp"
#include "server/datastore/datastore.hpp"
#include "server/service/builtins.hpp"

namespace backplane::server {

/// Passes on the state that cards publish, and keeps that for which they have no get callback.
class CardState {
public:
    CardState(const Options& options, Datastore& datastore, Bus& bus, Builtins& builtins);

    void take(Subsystem& subsystem, const ycontrol::Publish& message);
    /// For a card whose stage has changed.
    void follow(Subsystem& subsystem);

private:
    [[nodiscard]] bool hasHolder(const Subsystem& subsystem, const model::Path& path) const;
    void keep(Subsystem& subsystem, const ycontrol::Publication& publication,
              const model::Path& path);

    const Options& options_;
    Datastore& datastore_;
    const Builtins& builtins_;
};

}  // namespace backplane::server
