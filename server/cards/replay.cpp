#include "server/cards/replay.hpp"

#include <algorithm>

#include "base/log.hpp"
#include "model/edit/settle.hpp"
#include "server/datastore/catalog.hpp"
#include "ycontrol/routing/coverage.hpp"

namespace backplane::server {
namespace {

using namespace std::chrono_literals;
using ycontrol::HookType;
using ycontrol::Plan;

constexpr unsigned freeRestarts = 3;

/// 0.25 s, doubling up to 32 s.
base::Duration backOff(unsigned failures) { return 250ms * (1U << std::min(failures - 1, 7U)); }

/// One replay, from a snapshot that is taken between commits.
class Replay {
public:
    Replay(Bus& bus, const Options& options, const model::Tree& running,
           const SubsystemPtr& subsystem)
        : subsystem_(subsystem),
          isFull_(std::exchange(subsystem->needsFullReplay, false)),
          phases_(bus, options, *running.schema, {subsystem}, header(bus)) {
        const auto& root = running.root;
        edits_ = Plan::ofLoad(root, subsystem->share);
        for (const auto type : {HookType::Set, HookType::PostSet, HookType::Transaction}) {
            if (isFull_)
                hooks_.at(std::size_t(type)) = Plan::ofLoadHooks(root, subsystem->share, type);
        }
    }

    /// Returns the reason if it failed.
    Task<std::string> run() {
        std::string failure;
        try {
            co_await perform();
        } catch (...) {
            failure = currentErrors()[0].describe();
        }
        if (!failure.empty()) std::ignore = co_await phases_.undo(nullptr);
        phases_.finish();
        subsystem_->needsFullReplay |= isFull_ && !failure.empty();
        co_return failure;
    }

private:
    ycontrol::StartTransaction header(Bus& bus) const {
        ycontrol::StartTransaction header{
            {std::string(ycontrol::replayPrefix) + bus.newTransactionId(), Client::server().user},
            "running"};
        header.loadConfig = header.isHookLoad = true;
        if (subsystem_->isExtended) header.ours = {!isFull_};
        return header;
    }

    static Phases::Planner handOver(Plan& plan, bool evenIfEmpty) {
        return [&plan, evenIfEmpty](const std::vector<SubsystemPtr>& subsystems, const auto& take) {
            if (!subsystems.empty() && (evenIfEmpty || !plan.empty()))
                take(subsystems[0], std::move(plan));
        };
    }

    Task<> runHooks(HookType type) {
        auto planner = handOver(hooks_.at(std::size_t(type)), false);
        const auto added = co_await phases_.runHooks(std::move(planner));
        if (!added.empty())
            log::warning("{} added edits during a replay, which were ignored", subsystem_->id);
    }

    Task<> perform() {
        co_await phases_.announce(false);
        co_await runHooks(HookType::Set);
        auto planner = handOver(edits_, true);
        co_await phases_.validate(std::move(planner));
        co_await runHooks(HookType::PostSet);
        co_await phases_.complete("validate");
        co_await phases_.advance(Phases::Progress::Applied);
        co_await phases_.complete("apply");
        co_await phases_.advance(Phases::Progress::Committed);
        co_await runHooks(HookType::Transaction);
        co_await phases_.complete("commit");
    }

    SubsystemPtr subsystem_;
    bool isFull_;
    Phases phases_;
    Plan edits_;
    std::array<Plan, 3> hooks_;
};

}  // namespace

/// Stores the first configuration that a sub-agent offers, for modules that never had any.
Task<> Replayer::seed(Subsystem& subsystem) {
    const auto document =
        model::Document::fromXmlFragment(std::exchange(subsystem.initialConfig, {}));
    std::vector<model::Element> fresh;
    Store::Items marks;
    Writer::Items items = [&] { return marks; };
    for (const auto& top : document.root().children()) {
        const auto* module = datastore_.schema().moduleOf(top);
        if (module == nullptr || isServerModule(module->name) ||
            store_.get("seeded/" + module->name))
            continue;
        marks["seeded/" + module->name] = subsystem.id;
        fresh.push_back(top);
    }
    Edit edit;
    edit.apply = [&](model::ChangeSet& changes, const model::EditOptions&) {
        std::set<std::string_view> used;
        model::forEachChild(changes.tree().root, [&](const model::Node& top) {
            if (top.isExplicit()) used.insert(top.schema().module->ns);
        });
        for (auto top : fresh) {
            model::Element config;
            top.next = nullptr;
            config.first = &top;
            if (!used.contains(top.ns)) model::Editor(changes).apply(config);
        }
        model::settle(changes, 0);
    };
    Write request{Client::server(), EditRunning{edit, "first configuration from " + subsystem.id}};
    try {
        if (!fresh.empty()) co_await writer_.write(std::move(request), std::move(items));
    } catch (const Errors& errors) {
        auto error = errors.all[0];
        error.message += "; none of its first configuration was stored";
        Bus::reportInvalid(subsystem, error);
    }
}

/// A server that was started on the wrong data folder must not erase a card that is at work.
bool Replayer::wouldWipe(const Subsystem& subsystem) {
    return subsystem.isForeign &&
           !ycontrol::Coverage(subsystem.share).holdsOwnData(datastore_.running().root);
}

Task<> Replayer::replayOnce(const SubsystemPtr& subsystem) {
    if (!subsystem->initialConfig.empty() && !wouldWipe(*subsystem)) co_await seed(*subsystem);
    auto turn = co_await locks_.takeTurn();
    // Whoever took the wish away has also arranged for what comes next.
    if (!std::exchange(subsystem->wantsReplay, false) || runtime_.isStopping) co_return;
    const auto epoch = subsystem->epoch;
    subsystem->retry.cancel();
    subsystem->refusedReplay = wouldWipe(*subsystem);
    if (subsystem->refusedReplay) {
        bus_.setState(
            subsystem, SubsystemState::OutOfSync,
            fmt::format("holds configuration from another store, and the one in {} has none for "
                        "it; correct --data-dir, load its configuration, or empty it with: "
                        "backplane replay {}",
                        store_.folder().string(), subsystem->id));
        co_return;
    }
    subsystem->isForeign = false;
    Replay replay(bus_, options_, datastore_.running(), subsystem);
    bus_.setState(subsystem, SubsystemState::Replaying);
    turn.reset();
    ++subsystem->failedReplays;
    const auto failure = co_await replay.run();
    if (subsystem->epoch != epoch) co_return;
    if (failure.empty()) {
        ++subsystem->replays;
        subsystem->failedReplays = 0;
        bus_.setState(subsystem, SubsystemState::InSync);
        co_return;
    }
    subsystem->refusedReplay = true;
    bus_.setState(subsystem, SubsystemState::OutOfSync, "refused its replay: " + failure);
    subsystem->retry.start(
        backOff(subsystem->failedReplays),
        [this, weak = std::weak_ptr(subsystem)] { request(weak.lock(), false); });
}

Task<> Replayer::recover(SubsystemPtr subsystem) {
    subsystem->isRecovering = true;
    // A card that dies in every replay must not keep the server busy making snapshots.
    if (!subsystem->refusedReplay && subsystem->failedReplays > freeRestarts) {
        co_await runtime_.tasks.sleep(
            std::min<base::Duration>(backOff(subsystem->failedReplays - freeRestarts), 4s));
    }
    try {
        while (subsystem->wantsReplay) co_await replayOnce(subsystem);
    } catch (...) {
        bus_.doubt(subsystem, "could not be replayed: " + currentErrors()[0].message);
    }
    subsystem->isRecovering = false;
    subsystem->changed.notify();
}

/// A rollback is harmless whatever the sub-agent was doing, and its answer shows that it is free.
Task<> Replayer::probe(SubsystemPtr subsystem) {
    const auto epoch = subsystem->epoch;
    co_await runtime_.tasks.sleep(subsystem->failedReplays != 0 ? backOff(subsystem->failedReplays)
                                                                : 20ms);
    if (subsystem->epoch != epoch || subsystem->state != SubsystemState::OutOfSync) co_return;
    const auto asked =
        bus_.ask(subsystem, ycontrol::ContinueTransaction{subsystem->lastTransaction, "rollback"},
                 "a rollback");
    const auto answer = co_await asked;
    if (!answer.isLost && subsystem->epoch == epoch &&
        subsystem->state == SubsystemState::OutOfSync)
        request(subsystem, false);
}

void Replayer::request(const SubsystemPtr& subsystem, bool full) {
    subsystem->needsFullReplay |= full || !subsystem->isExtended;
    subsystem->wantsReplay = true;
    if (!subsystem->isRecovering) runtime_.tasks.spawn(recover(subsystem));
}

void Replayer::recoverFromDoubt(const SubsystemPtr& subsystem) {
    subsystem->wantsReplay = false;
    runtime_.tasks.spawn(probe(subsystem));
}

void Replayer::afterMissedCommit(const SubsystemPtr& subsystem) {
    if (subsystem->state == SubsystemState::InSync)
        bus_.doubt(subsystem, "was left out of a rollback");
    if (subsystem->refusedReplay) request(subsystem, false);
}

Task<> Replayer::replayNow(SubsystemPtr subsystem) {
    if (!subsystem->hasRegistered)
        throw base::Error("operation-failed",
                          fmt::format("{} is {}", subsystem->id, nameOf(subsystem->state)));
    subsystem->isForeign = false;
    request(subsystem, true);
    while (subsystem->isRecovering) co_await subsystem->changed.wait();
    if (subsystem->state != SubsystemState::InSync)
        throw base::Error("operation-failed", subsystem->lastError);
}

}  // namespace backplane::server
