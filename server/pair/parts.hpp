#pragma once

#include "server/cards/registrar.hpp"
#include "server/history/factory_reset.hpp"
#include "server/transaction/confirmed_commit.hpp"

namespace backplane::server {

/// The parts of a server whose state a standby keeps in step, or a change of role moves.
struct Parts {
    Runtime& runtime;
    const Options& options;
    Store& store;
    Datastore& datastore;
    Catalog& catalog;
    Locks& locks;
    AccessControl& access;
    Bus& bus;
    Events& events;
    Journal& journal;
    Writer& writer;
    ConfirmedCommits& commits;
    Registrar& registrar;
    FactoryReset& reset;
    Builtins& builtins;
};

/// The last epoch in which the store was written.
constexpr const char* epochItem = "epoch";

}  // namespace backplane::server
