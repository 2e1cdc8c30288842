#pragma once

#include "server/access/permissions.hpp"
#include "server/bus/bus.hpp"
#include "server/datastore/locks.hpp"
#include "server/reads/state_rules.hpp"
#include "server/runtime/runtime.hpp"
#include "server/service/builtins.hpp"
#include "server/service/read.hpp"
#include "server/storage/store.hpp"

namespace backplane::server {

/// Serves reads of configuration and of state.
class Reader {
public:
    Reader(Runtime& runtime, const Options& options, Store& store, Datastore& datastore,
           Locks& locks, AccessControl& access, Bus& bus, Builtins& builtins)
        : runtime_(runtime),
          options_(options),
          store_(store),
          datastore_(datastore),
          locks_(locks),
          access_(access),
          bus_(bus),
          builtins_(builtins) {}

    /// Takes no turn, and waits only for the cards that it asks: guarantee 6. The holder of a lock
    /// also waits for what was under way before that.
    Task<> read(Read request, Printer print);
    [[nodiscard]] bool changesUnannounced(const model::SchemaNode& node) const;

private:
    using OwnState = std::vector<std::pair<const model::SchemaNode*, std::string>>;

    [[nodiscard]] OwnState ownState(const Client& client, const model::Selection& selection);
    Task<> readConfig(const Read& request, model::PrintOptions options, const Printer& print);
    Task<> readState(const Read& request, model::PrintOptions options, const Printer& print);

    Runtime& runtime_;
    const Options& options_;
    Store& store_;
    Datastore& datastore_;
    Locks& locks_;
    AccessControl& access_;
    Bus& bus_;
    Builtins& builtins_;
    std::shared_ptr<StateRules> rules_;  ///< Of the schema that was last read.
};

}  // namespace backplane::server
