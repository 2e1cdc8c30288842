#include "server/history/factory_reset.hpp"

#include "base/log.hpp"
#include "server/datastore/stored_states.hpp"

namespace backplane::server {

FactoryReset::FactoryReset(Runtime& runtime, const Options& options, Store& store,
                           Datastore& datastore, Locks& locks, AuditLog& audit, Journal& journal,
                           Writer& writer, Builtins& builtins)
    : runtime_(runtime),
      options_(options),
      store_(store),
      datastore_(datastore),
      locks_(locks),
      audit_(audit),
      journal_(journal),
      writer_(writer) {
    builtins.handlers["/ietf-factory-default:factory-reset"] =
        [this](const Client& client, const model::Node&) { return reset(client); };
}

Task<std::string> FactoryReset::reset(Client client) {
    // The right to reset stands for the right to write all that this changes.
    client.isSystem = true;
    std::string config;
    const Edit edit{[&](model::ChangeSet& changes, const model::EditOptions& options) {
        config = configText(*factoryTree(store_, options_, changes.tree().schema));
        editTo(config).apply(changes, options);
    }};
    Write request{client, EditRunning{edit, "factory reset"}, true};
    request.precondition = [&](const model::Node&) {
        for (const auto target : datastoresOf(options_)) locks_.requireWritable(target, client);
        if (locks_.pendingCommit)
            throw base::Error(ErrorTag::InUse, "a confirmed commit is pending");
    };
    std::shared_ptr<void> writesBarred;
    request.onSuccess = [&] {
        locks_.isResetting = true;
        writesBarred = {nullptr, [this](void*) { locks_.isResetting = false; }};
    };
    Writer::Items items = [&] {
        return Store::Items{
            {resetItem, due},
            {Store::startupItem, options_.withStartup ? std::optional(config) : std::nullopt}};
    };
    co_await writer_.write(std::move(request), std::move(items));
    co_await finish(client);
    co_return "";
}

Task<> FactoryReset::finishIfDue() {
    if (store_.get(resetItem) == due) co_await finish(Client::server());
}

Task<> FactoryReset::finish(Client client) {
    const auto turn = co_await locks_.takeTurn();
    runtime_.requireActive(Client::server());
    datastore_.discardCandidate();
    datastore_.dropBranches();
    datastore_.touch(Target::Startup);
    Store::Items items;
    items[Store::legacyItem];
    items[Store::lineageItem] = base::randomToken();
    // Cards may offer their first configuration again.
    for (const auto& [module, card] : store_.getAll("seeded/")) items["seeded/" + module];
    if (locks_.pendingCommit)
        throw base::Error(ErrorTag::InUse, "a confirmed commit came in between; reset again");
    store_.fold(configText(datastore_.running()), std::move(items), true);
    wipe();
    store_.put({{resetItem, base::randomToken()}});
    audit_.record(client, "call", "/ietf-factory-default:factory-reset");
    const bool isSafe = co_await journal_.share();
    if (!isSafe) throw outcomeUnknown();
}

void FactoryReset::wipe() {
    writer_.refusals.clear();
    audit_.wipe();
    store_.scrub();
    log::warning("a factory reset has wiped the history, the saved copies and the audit log");
}

}  // namespace backplane::server
