#pragma once

#include "server/access/permissions.hpp"
#include "server/bus/bus.hpp"
#include "server/datastore/datastore.hpp"
#include "server/reads/overlay.hpp"
#include "server/runtime/runtime.hpp"
#include "server/service/builtins.hpp"
#include "server/service/read.hpp"

namespace backplane::server {

/// Serves reads of configuration and of state.
class Reader {
public:
    Reader(Runtime& runtime, const Options& options, Store& store, Datastore& datastore,
           AccessControl& access, Bus& bus, Builtins& builtins)
        : runtime_(runtime),
          options_(options),
          store_(store),
          datastore_(datastore),
          access_(access),
          bus_(bus),
          builtins_(builtins) {}

    /// Takes no turn, and waits only for the cards that it asks: guarantee 6.
    Task<> read(Read request, Printer print);

private:
    void addOwnState(const Client& client, const model::Selection& selection, Overlay& overlay);
    void filterAndPrint(const Read& request, const model::Node& root, model::PrintOptions options,
                        const Printer& print);

    Runtime& runtime_;
    const Options& options_;
    Store& store_;
    Datastore& datastore_;
    AccessControl& access_;
    Bus& bus_;
    Builtins& builtins_;
};

}  // namespace backplane::server
