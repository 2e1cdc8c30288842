#pragma once

#include "server/history/factory_reset.hpp"
#include "server/history/history.hpp"
#include "server/modules/loader.hpp"
#include "server/pair/status.hpp"
#include "server/reads/reader.hpp"
#include "server/transaction/session_work.hpp"

namespace backplane::server {

class Pair;

/// Puts together everything below the protocols, and hands each part what it needs.
class Engine final : public Service {
public:
    Engine(Runtime& runtime, const Options& options, StoreFile& file, Builtins& builtins);
    Engine(const Engine&) = delete;
    Engine& operator=(const Engine&) = delete;
    ~Engine() override;

    /// Opens the bus, which a node of a pair does whenever it is active. `fail` stops the server.
    void start(const std::vector<std::string>& endpoints, std::function<void(std::string)> fail);
    /// Makes one attempt to finish a factory reset that an earlier run left unfinished.
    Task<> finishReset() { return reset_.finishIfDue(); }
    [[nodiscard]] const Store& store() const { return store_; }
    [[nodiscard]] const model::Tree& running() const { return datastore_.running(); }
    [[nodiscard]] PairStatus pairStatus() const;
    /// True once that sub-agent's first replay has ended, well or not.
    [[nodiscard]] bool hasReplayed(const std::string& subsystem) const;
    /// Reopens the audit log, and reads the bus's keys again.
    void reload();
    /// Lets the open transactions end, and tells the sub-agents. Set Runtime::isStopping first.
    Task<> stop();
    [[nodiscard]] SessionService& sessionService() { return sessionWork_; }
    [[nodiscard]] std::string metricsFor(const Client& client);

    [[nodiscard]] const model::SchemaPtr& schemaPtr() const override {
        return datastore_.schemaPtr();
    }
    [[nodiscard]] Version versionOf(Target target) const override {
        return {datastore_.modified(target), store_.lastCommit(), locks_.pendingCommit.has_value()};
    }
    PermissionsPtr permissionsOf(const Client& client) override { return access_.of(client); }
    Task<> read(Read request, Printer print) override {
        return reader_.read(std::move(request), std::move(print));
    }
    [[nodiscard]] bool changesUnannounced(const model::SchemaNode& node) const override {
        return reader_.changesUnannounced(node);
    }
    Task<> write(Write request) override { return commits_.write(std::move(request)); }
    Task<Standalone> call(Client client, model::Path path, const model::Element* input) override;
    [[nodiscard]] bool canCall(const model::SchemaNode& operation) const override {
        return !isServerModule(operation.module->name) ||
               builtins_.handlers.contains(operation.path());
    }
    void requireExec(const Client& client, const model::Path& path) override {
        caller_.requireExec(client, path);
    }
    [[nodiscard]] std::vector<Stream> streams() const override;
    void check(const Subscription& subscription) const override { events_.check(subscription); }
    std::shared_ptr<void> subscribe(Subscription subscription) override {
        return events_.subscribe(std::move(subscription));
    }

private:
    [[nodiscard]] Pair& pair() const;

    Runtime& runtime_;
    const Options& options_;
    Builtins& builtins_;
    Datastore datastore_;
    Store store_;
    Catalog catalog_;
    Locks locks_;
    AccessControl access_;
    AuditLog audit_;
    Bus bus_;
    Events events_;
    Journal journal_;
    Writer writer_;
    ConfirmedCommits commits_;
    SessionWork sessionWork_;
    Reader reader_;
    Judge judge_;
    Caller caller_;
    CardEvents cardEvents_;
    CardState cardState_;
    Replayer replayer_;
    DbApi dbApi_;
    Registrar registrar_;
    ModuleLoader loader_;
    History history_;
    FactoryReset reset_;
    std::unique_ptr<Pair> pair_;
};

}  // namespace backplane::server
