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
    } else if ((request_.keepsNothing() || request_.is<Commit>()) && datastore_.needsFullCheck()) {
        co_await checkModel();
    }
    // A commit always has extras, so its candidate is discarded below.
    if (!extras_) co_return;
    co_await inspect();
    co_await proposal_.claim(false);
    writer_.requireWanted(request_);
    checkStanding();
    open({});
    std::function<void(std::int64_t)> onStored = [this](std::int64_t) {
        if (request_.is<Commit>()) datastore_.discardCandidate();
        succeed();
    };
    co_await store(Store::Commit(), std::move(onStored));
}

Task<> Writer::Transaction::keepInCandidate() {
    co_await proposal_.describe([this] { touched_ = summarize(delta_); });
    proposal_.keepInCandidate();
    // The candidate has the edit, so no error may follow.
    [this]() noexcept {
        datastore_.candidateAdditions.add(additions_);
        writer_.audit_.record(request_.client, "edit", "candidate", touched_);
    }();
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
    const auto committed = present();
    while (attendance_.follow(writer_.bus_.all()))
        co_await proposal_.decide([this] { attendance_.survey(delta_); });
    commit.info = describeCommit(request_, phases_, attendance_.takeRoll(committed).cards,
                                 base::Clock::now() - started_);
    std::function<void(std::int64_t)> onStored = [&, bytes = commit.size()](std::int64_t id) {
        publish(id, bytes, committed);
    };
    co_await store(std::move(commit), std::move(onStored));
}

Task<> Writer::Transaction::store(Store::Commit commit,
                                  std::function<void(std::int64_t)> onStored) {
    Mutex::Guard startupTurn;
    std::optional<std::string> startup;
    if (startupFollows()) {
        startupTurn = co_await writer_.locks_.startupTurn.lock();
        co_await proposal_.claim(true);
        co_await proposal_.describe([&] { startup = configText(proposal_.tree()); });
    }
    co_await proposal_.claim(true);
    Journal::Entry entry{std::move(commit), {}, std::move(onStored)};
    entry.extras = [&](Store::Record& record, std::int64_t last) {
        if (startup) record.items[Store::startupItem] = std::move(startup);
        addExtras(record, last);
    };
    const bool isSafe = co_await writer_.journal_.append(std::move(entry));
    if (!isSafe) leftOut_ = {outcomeUnknown()};
}

/// Two kinds of commit can be stored while a confirmed commit is pending and be no part of it: one
/// that was open before it, and one of the server's own.
bool Writer::Transaction::isPartOfConfirmedCommit() const {
    return request_.needsConfirming() || request_.is<Revert>() ||
           (!pendingSerial_.empty() && !request_.client.isServer());
}

void Writer::Transaction::addExtras(Store::Record& record, std::int64_t last) const {
    if (record.isCommit() && !isPartOfConfirmedCommit() &&
        writer_.store_.find(Store::unconfirmedItem)) {
        record.items[Store::sparedItem] = writer_.store_.get(Store::sparedItem).value_or("") + " " +
                                          std::to_string(record.commit.id);
    }
    if (extras_) extras_(record, last);
}

void Writer::Transaction::succeed() {
    isStored_ = true;
    // What follows may change the modules, and the cards must have heard the end by then.
    phases_.finish();
    if (startupFollows()) {
        datastore_.touch(Target::Startup);
        writer_.journal_.announceStartup(request_.client);
    }
    request_.onSuccess();
}

void Writer::Transaction::publish(std::int64_t id, std::size_t bytes,
                                  std::vector<SubsystemPtr> committed) {
    proposal_.keepInRunning(bytes);
    std::erase_if(committed, [this](const SubsystemPtr& subsystem) {
        const auto* card = attendance_.find(*subsystem);
        return card == nullptr || card->share != subsystem->share;
    });
    if (attendance_.follow(writer_.bus_.all())) attendance_.survey(delta_);
    if (skipsModelCheck()) datastore_.noteUnchecked();
    if (hasCheckedAll_) datastore_.noteValid();
    log::info("transaction {}: stored as commit {} of {}", phases_.id(), id, request_.client.user);
    for (const auto& warning : warnings_) log::warning("commit {}: {}", id, warning);
    writer_.runtime_.metrics.commits.add(base::Clock::now() - started_);
    if (changesAccess()) writer_.access_.forget();
    writer_.locks_.prune(datastore_.running());
    if (auto& pending = writer_.locks_.pendingCommit; pending && isPartOfConfirmedCommit())
        ++pending->laterCommits;
    for (const auto& subsystem : attendance_.missing(committed))
        writer_.bus_.change(subsystem, Cause::MissedCommit);
    writer_.journal_.announceCommit(request_.client, id, delta_, touched_);
    succeed();
}

}  // namespace backplane::server
