#include "server/pair/duty.hpp"

#include <algorithm>

#include "server/bus/local_agent.hpp"
#include "server/datastore/stored_states.hpp"
#include "server/pair/pipe.hpp"

namespace backplane::server {

using namespace std::chrono_literals;

Duty::Duty(const Parts& parts, std::vector<std::string> endpoints)
    : parts_(parts), endpoints_(std::move(endpoints)) {
    const auto socket = replicationSocket(parts.options);
    for (const auto& endpoint : endpoints_) ycontrol::checkEndpoint(endpoint, socket);
    std::ignore = parseMode(parts.options.busMode);
    parts.bus.reloadKeys();
}

Task<> Duty::takeUp(bool isRestart, std::function<bool()> isWanted) {
    auto& store = parts_.store;
    parts_.registrar.rebindShares();
    const auto schema = parts_.datastore.schemaPtr();
    const auto startup = isRestart ? startupToLoad(store.get(Store::startupItem), parts_.options,
                                                   schema, validatorFor(store, *schema))
                                   : std::nullopt;
    // No commit can stay pending on a running that startup replaces.
    if (startup) parts_.commits.forgetTerms();
    co_await parts_.commits.resume();
    if (startup) {
        if (parts_.locks.pendingCommit)
            throw base::Error(
                ErrorTag::OperationFailed,
                "a confirmed commit must be undone before startup is loaded, and cannot be yet");
        Write load{Client::server(),
                   Revert{editTo(*startup), "loaded running from startup", Cards::NotAsked}};
        co_await parts_.writer.write(std::move(load));
    }
    parts_.runtime.tasks.spawn(parts_.reset.finishIfDue());
    if (!isWanted()) co_return;
    parts_.registrar.open(endpoints_);
    // The first edits should meet the checks of the cards, and must meet those of hosted libraries.
    const auto deadline = base::Clock::now() + 500ms;
    const auto isAwaited = [&] {
        const auto local = parts_.bus.find(localSubsystemId);
        if (parts_.options.hostsLibraries() && (!local || local->stage < Stage::InSync))
            return true;
        return base::Clock::now() < deadline &&
               !std::ranges::all_of(parts_.bus.all(), &Subsystem::isLive);
    };
    while (isWanted() && isAwaited()) co_await parts_.runtime.tasks.sleep(5ms);
}

Task<> Duty::expect(std::vector<std::string> cards, std::function<bool()> isWanted) const {
    std::vector<SubsystemPtr> awaited;
    for (const auto& id : cards) {
        if (auto card = parts_.bus.find(id))
            awaited.emplace_back(std::move(card))->isExpected = true;
    }
    const auto deadline = base::Clock::now() + base::seconds(parts_.options.subsysTimeout);
    while (!awaited.empty()) {
        const bool isOver = !isWanted() || base::Clock::now() > deadline;
        for (const auto& card : std::exchange(awaited, {})) {
            card->isExpected = !isOver && !card->isLive();
            card->isExpected ? awaited.push_back(card) : card->changed.notify();
        }
        co_await parts_.runtime.tasks.sleep(10ms);
    }
}

std::vector<std::string> Duty::liveCards() const {
    std::vector<std::string> ids;
    for (const auto& card : parts_.bus.all()) {
        if (card->isLive()) ids.push_back(card->id);
    }
    return ids;
}

Task<> Duty::layDown() {
    parts_.bus.close();
    const auto turn = co_await parts_.locks.takeTurn();
    auto sessions = parts_.locks.holders();
    if (const auto& pending = parts_.locks.pendingCommit;
        pending && !pending->persistId && pending->owner.session)
        sessions.insert(*pending->owner.session);
    parts_.commits.suspend();
    parts_.datastore.discardCandidate();
    for (const auto id : sessions) parts_.builtins.endSession(id);
    for (const auto& subsystem : std::vector(parts_.bus.all())) {
        if (!subsystem->isRequired) parts_.bus.forget(subsystem->id);
    }
}

Task<> Duty::requireQuiet() const {
    const bool isModified = co_await parts_.datastore.isCandidateModified();
    if (isModified)
        throw base::Error(ErrorTag::InUse,
                          "the candidate has changes; commit or discard them first");
    if (const auto& pending = parts_.locks.pendingCommit; pending && !pending->persistId)
        throw base::Error(ErrorTag::InUse,
                          "a confirmed commit is pending that would end with its session");
    if (parts_.locks.any()) {
        throw base::Error(
            ErrorTag::InUse,
            "session " + std::to_string(*parts_.locks.holders().begin()) + " holds a lock");
    }
}

}  // namespace backplane::server
