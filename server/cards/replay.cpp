#include "server/cards/replay.hpp"

#include <algorithm>

#include "base/log.hpp"
#include "server/cards/first_config.hpp"
#include "ycontrol/routing/coverage.hpp"
#include "ycontrol/routing/digest.hpp"

namespace backplane::server {
namespace {

using namespace std::chrono_literals;
using ycontrol::HookType;
using ycontrol::Plan;

constexpr unsigned freeRestarts = 3;

/// 0.25 s, doubling up to 32 s.
base::Duration backOff(unsigned failures) { return 250ms * (1U << std::min(failures - 1, 7U)); }

base::Error unavailable(const Subsystem& subsystem) {
    return {ErrorTag::OperationFailed,
            fmt::format("{} is {}", subsystem.id, nameOf(subsystem.state()))};
}

/// One replay, from a snapshot that is taken between commits.
class Replay {
public:
    Replay(Bus& bus, const model::Schema& schema, const SubsystemPtr& subsystem)
        : subsystem_(subsystem),
          share_(subsystem->share),
          options_(subsystem->planOptions()),
          isFull_(std::exchange(subsystem->next.isFull, false) || !subsystem->isExtended),
          held_(std::exchange(subsystem->next.digest, {})),
          phases_(bus, schema, header(bus)) {
        phases_.admit(subsystem);
    }

    /// May run in slices.
    void plan(const model::Node& root) {
        if (!isFull_ && !held_.empty() && held_ == ycontrol::exactDigestOf(root, *share_))
            return phases_.markUnchanged();
        edits_ = Plan::ofLoad(root, *share_, options_);
        for (const auto type : {HookType::Set, HookType::PostSet, HookType::Transaction}) {
            if (isFull_)
                hooks_.at(std::size_t(type)) = Plan::ofLoadHooks(root, *share_, type, options_);
        }
    }

    /// Returns the reason if it failed.
    Task<std::optional<base::Error>> run() {
        std::optional<base::Error> failure;
        try {
            co_await perform();
        } catch (...) {
            failure = currentErrors()[0];
        }
        if (failure) std::ignore = co_await phases_.undo(nullptr);
        phases_.finish();
        subsystem_->next.isFull |= isFull_ && failure;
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

    static Task<Plan> take(Plan& plan) { co_return std::move(plan); }

    static Phases::Planner handOver(Plan& plan) {
        return [&plan](const Subsystem&) { return take(plan); };
    }

    Task<> runHooks(HookType type) {
        auto planner = handOver(hooks_.at(std::size_t(type)));
        const auto added = co_await phases_.runHooks(type, std::move(planner));
        if (!added.empty())
            log::warning("{} added edits during a replay, which were ignored", subsystem_->id);
    }

    Task<> perform() {
        co_await phases_.announce(false);
        co_await runHooks(HookType::Set);
        auto planner = handOver(edits_);
        co_await phases_.validate(std::move(planner), true);
        co_await runHooks(HookType::PostSet);
        co_await phases_.complete("validate");
        co_await phases_.advance(Phases::Progress::Applied);
        co_await phases_.complete("apply");
        co_await phases_.advance(Phases::Progress::Committed);
        co_await runHooks(HookType::Transaction);
        co_await phases_.complete("commit");
    }

    SubsystemPtr subsystem_;
    SharePtr share_;
    ycontrol::PlanOptions options_;
    bool isFull_;
    std::string held_;
    Phases phases_;
    Plan edits_;
    std::array<Plan, 3> hooks_;
};

}  // namespace

/// Stores the first configuration that a sub-agent offers, for modules that never had any.
Task<> Replayer::seed(SubsystemPtr subsystem, std::string offer) {
    try {
        const bool isSettled =
            co_await storeFirstConfig(datastore_, store_, locks_, writer_, subsystem->id, offer);
        if (!isSettled) runtime_.tasks.spawn(seedAfterPendingCommit(subsystem, std::move(offer)));
    } catch (const Errors& errors) {
        auto error = errors.all[0];
        error.message += "; none of its first configuration was stored";
        Bus::reportInvalid(*subsystem, error);
    }
}

/// A card that has registered anew by then has made its offer again.
Task<> Replayer::seedAfterPendingCommit(SubsystemPtr subsystem, std::string offer) {
    const auto route = subsystem->peer.route;
    while (locks_.pendingCommit) co_await locks_.pendingCommitEnded.wait();
    if (subsystem->isConnected() && subsystem->peer.route == route)
        co_await seed(subsystem, std::move(offer));
}

/// A server that was started on the wrong data folder must not erase a card that is at work.
bool Replayer::wouldWipe(const Subsystem& subsystem) {
    return subsystem.next.isForeign &&
           !ycontrol::Coverage(*subsystem.share).holdsOwnData(datastore_.running().root);
}

/// Call it while no commit can change the sub-agent's share.
Task<bool> Replayer::verify(const SubsystemPtr& subsystem) {
    const auto asked = bus_.ask(subsystem, ycontrol::VerifyRequest{}, "the verification");
    const auto answer = co_await asked;
    if (answer.error) throw base::Error(*answer.error);
    const auto* held = answer.message.as<ycontrol::VerifyResponse>();
    if (held == nullptr) co_return false;
    std::vector<model::Path> leftOut;
    for (const auto& entry : held->refused)
        leftOut.push_back(model::Path::parse(datastore_.schema(), entry.path));
    subsystem->refused = held->refused;
    const auto running = datastore_.snapshot();
    const auto share = subsystem->share;
    std::string digest;
    co_await runtime_.slices.run(
        running.view(), [&] { digest = ycontrol::digestOf(running.tree->root, *share, leftOut); });
    co_return held->digest == digest;
}

Task<> Replayer::replayInTurn(const SubsystemPtr& subsystem, unsigned move) {
    auto turn = co_await locks_.turns.take(Turns::card(subsystem->id));
    if (subsystem->moves != move || runtime_.isStopping) co_return;
    auto& next = subsystem->next;
    if (wouldWipe(*subsystem)) {
        bus_.change(
            subsystem, Cause::Hold,
            {fmt::format("holds configuration from another store, and the one in {} has none for "
                         "it; correct --data-dir, load its configuration, or empty it with: "
                         "backplane replay {}",
                         store_.folder().string(), subsystem->id)});
        co_return;
    }
    next.isForeign = false;
    ++next.failures;
    subsystem->refused.clear();
    const auto epoch = subsystem->epoch;
    Replay replay(bus_, datastore_.schema(), subsystem);
    bus_.change(subsystem, Cause::Start);
    turn.reset();
    {
        const auto running = datastore_.snapshot();
        co_await runtime_.slices.run(running.view(), [&] { replay.plan(running.tree->root); });
    }
    auto failure = co_await replay.run();
    if (!failure && subsystem->epoch == epoch && subsystem->isPaced()) {
        const bool agrees = co_await verify(subsystem);
        // If it was overtaken, the share has changed, and the next replay is verified instead.
        if (!agrees && subsystem->epoch == epoch && subsystem->stage == Stage::Replaying) {
            next.isFull = true;
            failure.emplace(ErrorTag::OperationFailed,
                            "what it has committed differs from its share");
        }
    }
    if (subsystem->epoch != epoch) co_return;
    next.refusal = failure;
    if (failure)
        co_return bus_.change(subsystem, Cause::Refuse,
                              {"refused its replay", ": " + failure->describe(), failure->path});
    ++subsystem->replays;
    next.failures = 0;
    const auto& refused = subsystem->refused;
    if (refused.empty()) co_return bus_.change(subsystem, Cause::Verified);
    bus_.change(subsystem, Cause::VerifiedInPart,
                {fmt::format("refused {} of its entries", refused.size()),
                 fmt::format(", such as {}: {}", refused[0].path, refused[0].reason),
                 base::NamedPath::unparsed(refused[0].path)});
}

Task<> Replayer::replay(SubsystemPtr subsystem) {
    const auto move = subsystem->moves;
    const auto epoch = subsystem->epoch;
    const auto& next = subsystem->next;
    // A card that dies in every replay must not keep the server busy making snapshots.
    const bool pauses = !next.refusal && next.failures > freeRestarts;
    co_await runtime_.tasks.sleep(
        pauses ? std::min<base::Duration>(backOff(next.failures - freeRestarts), 4s) : 0s);
    try {
        if (subsystem->moves == move && !subsystem->initialConfig.empty() && !wouldWipe(*subsystem))
            co_await seed(subsystem, subsystem->initialConfig);
        if (subsystem->moves == move && !wouldWipe(*subsystem)) subsystem->initialConfig.clear();
        co_await replayInTurn(subsystem, move);
    } catch (...) {
        if (subsystem->epoch == epoch)
            bus_.change(subsystem, Cause::Doubt,
                        {"could not be replayed", ": " + currentErrors()[0].message});
    }
}

Task<> Replayer::retry(SubsystemPtr subsystem) {
    const auto move = subsystem->moves;
    co_await runtime_.tasks.sleep(backOff(subsystem->next.failures));
    if (subsystem->moves == move) bus_.change(subsystem, Cause::Wish);
}

/// A rollback is harmless whatever the sub-agent was doing, and its answer shows that it is free.
Task<> Replayer::probe(SubsystemPtr subsystem) {
    const auto move = subsystem->moves;
    const auto failures = subsystem->next.failures;
    co_await runtime_.tasks.sleep(failures != 0 ? backOff(failures) : 20ms);
    if (subsystem->moves != move) co_return;
    ycontrol::ContinueTransaction rollback{subsystem->lastTransaction, "rollback"};
    const auto asked = bus_.ask(subsystem, std::move(rollback), "a rollback");
    std::ignore = co_await asked;
    if (subsystem->moves == move) bus_.change(subsystem, Cause::Wish);
}

void Replayer::follow(const SubsystemPtr& subsystem) {
    if (subsystem->stage == Stage::Due) runtime_.tasks.spawn(replay(subsystem));
    if (subsystem->stage == Stage::Refused) runtime_.tasks.spawn(retry(subsystem));
    if (subsystem->stage == Stage::Doubted) runtime_.tasks.spawn(probe(subsystem));
}

Task<> Replayer::replayNow(SubsystemPtr subsystem) {
    if (subsystem->stage < Stage::Registered) throw unavailable(*subsystem);
    if (const auto& work = subsystem->link->stalledIn(); subsystem->takesCommits() && !work.empty())
        throw base::Error(ErrorTag::OperationFailed, subsystem->id + " is still busy with " + work);
    subsystem->next.isForeign = false;
    subsystem->next.isFull = true;
    bus_.change(subsystem, Cause::Wish);
    while (subsystem->state() == SubsystemState::Replaying) co_await subsystem->changed.wait();
}

Task<bool> Replayer::verifyNow(SubsystemPtr subsystem) {
    while (subsystem->state() == SubsystemState::Replaying) co_await subsystem->changed.wait();
    const auto turn = co_await locks_.turns.take(Turns::card(subsystem->id));
    if (!subsystem->takesCommits()) throw unavailable(*subsystem);
    if (!subsystem->isPaced()) {
        throw base::Error(ErrorTag::OperationNotSupported,
                          subsystem->id + " is too old, or too plain, to say what it holds");
    }
    const bool agrees = co_await verify(subsystem);
    subsystem->next.isFull |= !agrees;
    if (!agrees) bus_.change(subsystem, Cause::Doubt, {"has not committed exactly its share"});
    co_return agrees;
}

}  // namespace backplane::server
