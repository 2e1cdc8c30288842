// The last step of a transaction: its change is kept in the candidate, or stored as a commit.

#include <algorithm>

#include "base/log.hpp"
#include "model/validation/validator.hpp"
#include "server/datastore/stored_states.hpp"
#include "server/transaction/transaction.hpp"
#include "server/transaction/unowned.hpp"

namespace backplane::server {

using model::Delta;

Task<> Writer::Transaction::keepUnchanged() {
    if (request_.target() == Target::Startup) {
        const model::Validator validator(datastore_.skippedLeafrefs);
        co_await proposal_.describe(
            [&] { validator.checkAll(*startupTree(writer_.store_, proposal_.tree())); });
    } else if ((request_.keepsNothing() || request_.is<Commit>()) && datastore_.needsFullCheck) {
        co_await checkModel();
    }
    if (request_.keepsNothing()) co_return;
    if (auto stored = items(); !stored.empty()) {
        const bool isSafe = co_await writer_.journal_.put(std::move(stored));
        if (!isSafe) leftOut_ = {outcomeUnknown()};
    }
    if (request_.is<Commit>()) datastore_.discardCandidate();
}

Task<> Writer::Transaction::keepInCandidate() {
    co_await proposal_.describe([this] { touched_ = summarize(delta_); });
    proposal_.keepInCandidate();
    std::ranges::move(additions_, std::back_inserter(datastore_.candidateAdditions));
    writer_.audit_.record(request_.client, "edit", "candidate", touched_);
}

Task<Store::Commit> Writer::Transaction::record() {
    Store::Commit commit;
    auto& changes = proposal_.changes();
    co_await proposal_.describe([&] {
        commit.undo = Delta::backward(changes).toEdit();
        changes.seek(changes.size());
        commit.redo = delta_.toEdit();
        touched_ = summarize(delta_);
        warnings_ =
            unownedEntries(delta_, attendance_.cards(), [](const model::Path&) { return true; });
    });
    // Going back to what was stored before needs no room, and must not fail.
    const auto capacity = request_.is<Revert>() ? SIZE_MAX : writer_.options_.maxConfigSize;
    writer_.openBytes_ += openBytes_ = commit.redo.size();
    if (writer_.store_.hasRoom(writer_.openBytes_, capacity) &&
        commit.size() <= Store::maxRecordBytes)
        co_return commit;
    proposal_.wantEverything();
    co_await proposal_.claim(true);
    co_await proposal_.describe([&] {
        const auto sizeAt = [&](std::size_t count) {
            changes.seek(count);
            return configText(proposal_.tree()).size();
        };
        writer_.store_.requireRoom(
            commit, capacity, [&] { return sizeAt(0); }, [&] { return sizeAt(changes.size()); });
    });
    co_return commit;
}

std::vector<SubsystemPtr> Writer::Transaction::present() const {
    auto present = phases_.audience();
    for (const auto& member : phases_.members()) {
        if (!member.isWithUs()) present.push_back(member.subsystem);
    }
    // One whose share has grown meanwhile has not had all of it.
    std::erase_if(present, [this](const SubsystemPtr& subsystem) {
        const auto* card = attendance_.find(*subsystem);
        return card == nullptr || (card->share != subsystem->share && subsystem->takesCommits());
    });
    return present;
}

Task<> Writer::Transaction::keepInRunning(Store::Commit commit) {
    Mutex::Guard startupTurn;
    if (startupFollows()) {
        startupTurn = co_await writer_.startupTurn_.lock();
        co_await proposal_.claim(true);
    }
    const auto committed = present();
    while (attendance_.follow(writer_.bus_.all()))
        co_await proposal_.decide([this] { attendance_.survey(delta_); });
    commit.info = describeCommit(request_, phases_, attendance_.takeRoll(committed).cards,
                                 base::Clock::now() - started_);
    Store::Record stored{std::move(commit), items()};
    if (startupFollows())
        co_await proposal_.describe(
            [&] { stored.items[Store::startupItem] = configText(proposal_.tree()); });
    co_await proposal_.claim(true);
    std::function<void(std::int64_t)> onStored = [&](std::int64_t id) { publish(id, committed); };
    const bool isSafe = co_await writer_.journal_.append(std::move(stored), std::move(onStored));
    if (!isSafe) leftOut_ = {outcomeUnknown()};
}

void Writer::Transaction::publish(std::int64_t id, std::vector<SubsystemPtr> committed) {
    isStored_ = true;
    proposal_.keepInRunning();
    std::erase_if(committed, [this](const SubsystemPtr& subsystem) {
        const auto* card = attendance_.find(*subsystem);
        return card == nullptr || card->share != subsystem->share;
    });
    if (attendance_.follow(writer_.bus_.all())) attendance_.survey(delta_);
    datastore_.needsFullCheck = skipsModelCheck();
    log::info("transaction {}: stored as commit {} of {}", phases_.id(), id, request_.client.user);
    for (const auto& warning : warnings_) log::warning("commit {}: {}", id, warning);
    writer_.runtime_.metrics.commits.add(base::Clock::now() - started_);
    if (changesAccess()) writer_.access_.forget();
    writer_.locks_.prune(datastore_.running());
    for (const auto& subsystem : attendance_.missing(committed))
        writer_.bus_.change(subsystem, Cause::MissedCommit);
    writer_.journal_.announceCommit(request_.client, id, delta_, touched_);
    if (startupFollows()) {
        datastore_.touch(Target::Startup);
        writer_.journal_.announceStartup(request_.client);
    }
    request_.onSuccess();
}

}  // namespace backplane::server
