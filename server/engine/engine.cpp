#include "server/engine/engine.hpp"

#include "server/cards/status.hpp"
#include "server/datastore/boot.hpp"
#include "server/history/activity.hpp"
#include "server/metrics/metrics_text.hpp"
#include "server/modules/library.hpp"
#include "server/pair/pair.hpp"

namespace backplane::server {

Engine::Engine(Runtime& runtime, const Options& options, StoreFile& file, Builtins& builtins)
    : runtime_(runtime),
      options_(options),

      builtins_(builtins),
      datastore_(runtime, loadRunning(file, options)),
      store_(runtime.disk, file, options.history),
      catalog_(Catalog::fromItem(store_.get(Catalog::loadedItem).value_or(""))),
      locks_(runtime.loop),
      access_(options, [this]() -> const model::Tree& { return datastore_.running(); }),
      audit_(!options.auditLog.empty() ? options.auditLog
                                       : (store_.folder() / "audit.log").string()),
      bus_(runtime, options),
      events_(runtime, options, datastore_, access_),
      journal_(runtime, store_, datastore_, locks_.turns, audit_, events_, builtins),
      writer_(runtime, options, store_, datastore_, locks_, access_, audit_, bus_, journal_),
      commits_(runtime, store_, locks_, bus_, events_, journal_, writer_, builtins),
      sessionWork_(runtime, options, store_, datastore_, locks_, access_, audit_, events_, journal_,
                   commits_),
      reader_(runtime, options, store_, datastore_, locks_, access_, bus_, builtins),
      judge_(runtime.slices, datastore_, bus_, builtins, reader_),
      caller_(runtime.slices, datastore_, access_, audit_, bus_, builtins, judge_,
              options.okWithoutCode),
      cardEvents_(runtime, options, datastore_, events_, judge_),
      cardState_(options, datastore_, bus_, builtins),
      replayer_(runtime, store_, datastore_, locks_, bus_, writer_),
      dbApi_(runtime, datastore_, bus_, writer_, reader_, caller_),
      registrar_(options, store_, datastore_, catalog_, bus_, events_, cardEvents_, cardState_,
                 replayer_, dbApi_, journal_),
      loader_(runtime, options, store_, datastore_, catalog_, locks_, access_, bus_, writer_,
              registrar_, builtins),
      history_(runtime, options, store_, datastore_, access_, commits_, caller_, builtins),
      reset_(runtime, options, store_, datastore_, locks_, audit_, events_, journal_, writer_,
             builtins) {
    datastore_.skippedLeafrefs = skippedLeafrefsIn(store_.get(skippedLeafrefsItem), schema());
    provideLibrary(builtins, options, datastore_);
    provideActivity(builtins, datastore_, locks_, access_, writer_);
    provideSubsystems(builtins, access_, bus_, registrar_, replayer_);
    builtins.providers["/ietf-netconf-acm:nacm"] = [this](const model::Selection&, const Client&) {
        return access_.stateXml();
    };
    builtins.providers["/backplane-redundancy:redundancy"] =
        [this](const model::Selection&, const Client&) { return pairStatus().xml(); };
    builtins.handlers["/backplane-redundancy:switchover"] =
        [this](const Client& client, const model::Node&) { return pair().switchover(client); };
    builtins.handlers["/backplane-redundancy:promote"] = [this](const Client&,
                                                                const model::Node& input) {
        return pair().promote(input.child("force") != nullptr);
    };
}

Engine::~Engine() {
    runtime_.tasks.clear();
    runtime_.disk.finish();
}

void Engine::start(const std::vector<std::string>& endpoints,
                   std::function<void(std::string)> fail) {
    if (!options_.isPaired()) return registrar_.open(endpoints);
    const Parts parts{runtime_, options_, store_,  datastore_, catalog_,   locks_, access_,  bus_,
                      events_,  journal_, writer_, commits_,   registrar_, reset_, builtins_};
    pair_ = std::make_unique<Pair>(parts, endpoints, std::move(fail));
}

Pair& Engine::pair() const {
    if (pair_) return *pair_;
    throw base::Error(ErrorTag::OperationNotSupported,
                      "this server is not one of a pair (--node-id)");
}

PairStatus Engine::pairStatus() const { return pair_ ? pair_->status() : PairStatus(); }

Task<Standalone> Engine::call(Client client, model::Path path, const model::Element* input) {
    // Only the active node has cards.
    if (pair_ && !builtins_.handlers.contains(path.target()->path()))
        runtime_.requireActive(client);
    return caller_.call(std::move(client), std::move(path), input);
}

bool Engine::hasReplayed(const std::string& subsystem) const {
    const auto found = bus_.find(subsystem);
    return found && found->stage >= Stage::InSync;
}

void Engine::reload() {
    audit_.reopen();
    bus_.reloadKeys();
}

Task<> Engine::stop() {
    const auto turn = co_await locks_.takeTurn();
    // Replies get a moment to leave.
    co_await runtime_.tasks.sleep(std::chrono::milliseconds(30));
    for (const auto& subsystem : std::vector(bus_.all()))
        Bus::tell(subsystem, ycontrol::ShutdownEvent{});
    if (pair_) pair_->stop();
}

std::string Engine::metricsFor(const Client& client) {
    return metricsText(runtime_.metrics, bus_.all(), pairStatus(), schema(), *access_.of(client));
}

std::vector<Service::Stream> Engine::streams() const {
    std::vector<Stream> all;
    for (const auto& [name, subscribers] : events_.streams())
        all.push_back({name, events_.logCreated()});
    return all;
}

}  // namespace backplane::server
