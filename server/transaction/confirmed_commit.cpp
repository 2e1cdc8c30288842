#include "server/transaction/confirmed_commit.hpp"

#include "base/escape.hpp"
#include "base/log.hpp"
#include "server/datastore/stored_states.hpp"

namespace backplane::server {
namespace {

using base::Error;

Store::Items nothingPending() {
    return {{Store::unconfirmedItem, std::nullopt}, {ConfirmedCommits::termsItem, std::nullopt}};
}

}  // namespace

void ConfirmedCommits::announce(const Client& client, const std::string& event,
                                std::optional<std::uint32_t> timeout) {
    events_.publish("ietf-netconf-notifications", "netconf-confirmed-commit",
                    (event != "timeout" ? client.xml() : "") +
                        base::xmlLeaf("confirm-event", event) +
                        (timeout ? base::xmlLeaf("timeout", std::to_string(*timeout)) : ""));
}

void ConfirmedCommits::finish(const Client& client, const std::string& event) {
    locks_.pendingCommit.reset();
    timer_.cancel();
    writer_.settlePrivateCommits(event != "complete");
    announce(client, event, std::nullopt);
}

void ConfirmedCommits::requireRight(const Client& client,
                                    const std::optional<std::string>& persistId) {
    const auto& pending = locks_.pendingCommit;
    if (persistId && (!pending || !pending->persistId || pending->persistId != persistId)) {
        throw Error(ErrorTag::InvalidValue,
                    pending
                        ? fmt::format("the pending confirmed commit is of {}, and does not have "
                                      "this persist-id",
                                      pending->owner.user)
                        : "no confirmed commit is pending, so none has this persist-id")
            .layer("protocol");
    }
    if (!pending || persistId) return;
    if (pending->persistId)
        throw Error(ErrorTag::InUse,
                    "a persistent confirmed commit is pending; give its persist-id")
            .layer("protocol");
    if (pending->isOwnedBy(client)) return;
    const auto& owner = pending->owner;
    throw Error(ErrorTag::InUse,
                fmt::format("a confirmed commit of {} is pending",
                            owner.session ? fmt::format("session {}", *owner.session) : owner.user))
        .layer("protocol");
}

/// Running goes back whatever the sub-agents say: if one refuses, all are replayed instead.
Task<> ConfirmedCommits::revert(Client cause, std::string event, std::function<void()> check) {
    for (const auto cards : {Cards::Asked, Cards::NotAsked}) {
        bool isDue = false;
        Write request{
            Client::server(),
            Revert{
                {[&](model::ChangeSet& changes, const model::EditOptions& options) {
                    editBackTo(store_, locks_.pendingCommit.value().base).apply(changes, options);
                }},
                event == "timeout" ? "the confirmed commit expired"
                                   : "the confirmed commit was cancelled",
                cards}};
        Writer::Items items = nothingPending;
        request.precondition = [&](const model::Node&) {
            check();
            isDue = true;
        };
        request.onSuccess = [&] { finish(cause, event); };
        try {
            co_await writer_.write(std::move(request), std::move(items));
            co_return;
        } catch (const Errors& errors) {
            if (!isDue || cards == Cards::NotAsked || isOutcomeUnknown(errors.all)) throw;
            log::warning("going back without the sub-agents: {}", errors.all[0].describe());
        }
    }
}

/// Keeps trying for as long as that same commit is pending, since nobody is there to be told.
Task<> ConfirmedCommits::revertUnattended(Client cause, std::string event) {
    const auto serial = locks_.pendingCommit.value().serial;
    const auto isPending = [&] {
        return locks_.pendingCommit && locks_.pendingCommit->serial == serial &&
               !runtime_.isStopping;
    };
    const std::function<void()> check = [&] {
        if (!isPending()) throw Error(ErrorTag::OperationFailed, "it was confirmed in time");
    };
    while (isPending()) {
        try {
            co_await revert(cause, event, check);
        } catch (const Errors& errors) {
            if (isPending())
                log::error("cannot undo the confirmed commit yet: {}", errors.all[0].describe());
        }
        if (isPending()) co_await runtime_.tasks.sleep(std::chrono::seconds(1));
    }
}

Task<> ConfirmedCommits::write(Write request) {
    if (request.client.hasPrivateCandidate) co_await writer_.putOnRunning(request);
    auto writing = request.confirmation() != nullptr ? commit(std::move(request))
                                                     : writer_.write(std::move(request));
    co_await writing;
}

Task<> ConfirmedCommits::commit(Write request) {
    const auto client = request.client;
    const auto goal = *request.confirmation();
    const auto persistId =
        goal.confirmed && goal.confirmed->persist ? goal.confirmed->persist : goal.persistId;
    std::int64_t base = 0;
    request.precondition = [&,
                            given = std::move(request.precondition)](const model::Node& running) {
        requireRight(client, goal.persistId);
        if (given) given(running);
    };
    Writer::Items items = [&]() -> Store::Items {
        base = locks_.pendingCommit ? locks_.pendingCommit->base : store_.lastCommit();
        if (!goal.confirmed) return locks_.pendingCommit ? nothingPending() : Store::Items();
        auto pending = nothingPending();
        pending[Store::unconfirmedItem] = std::to_string(base);
        if (persistId) {
            pending[termsItem] = base::xmlLeaf("user", client.user) +
                                 base::xmlLeaf("serial", bus_.newTransactionId()) +
                                 base::xmlLeaf("persist-id", *persistId) +
                                 base::xmlLeaf("timeout", std::to_string(goal.confirmed->seconds));
        }
        return pending;
    };
    request.onSuccess = [&, given = std::move(request.onSuccess)] {
        if (given) given();
        if (!goal.confirmed) return locks_.pendingCommit ? finish(client, "complete") : void();
        announce(client, locks_.pendingCommit ? "extend" : "start", goal.confirmed->seconds);
        locks_.pendingCommit = {base, client, persistId, bus_.newTransactionId()};
        noteTerms();
        expireIn(std::chrono::seconds(goal.confirmed->seconds));
        if (*client.hasLeft) abandon(client);
    };
    co_await writer_.write(std::move(request), std::move(items));
}

void ConfirmedCommits::expireIn(base::Duration time) {
    locks_.pendingCommit.value().due = base::Clock::now() + time;
    timer_.start(time,
                 [this] { runtime_.tasks.spawn(revertUnattended(Client::server(), "timeout")); });
}

Task<> ConfirmedCommits::resume() {
    const auto base = base::toNumber(store_.get(Store::unconfirmedItem).value_or(""));
    if (!base) co_return;
    auto& pending = locks_.pendingCommit.emplace(
        PendingCommit{std::int64_t(*base), Client::server(), {}, bus_.newTransactionId()});
    const auto stored = store_.get(termsItem);
    if (!stored || !termsSince_) co_return co_await revertUnattended(Client::server(), "cancel");
    const auto document = model::Document::fromXmlFragment(*stored);
    const auto& terms = document.root();
    pending.owner = {.user = std::string(terms.childText("user"))};
    const auto* persistId = terms.child("persist-id");
    pending.persistId = persistId != nullptr ? persistId->text() : "";
    const std::chrono::seconds timeout(base::toNumber(terms.childText("timeout")).value_or(0));
    expireIn(termsSince_.value() + timeout - base::Clock::now());
}

void ConfirmedCommits::suspend() {
    locks_.pendingCommit.reset();
    timer_.cancel();
}

Task<> ConfirmedCommits::cancel(Client client, std::optional<std::string> persistId) {
    const std::function<void()> check = [&] {
        requireRight(client, persistId);
        locks_.requireWritable(Target::Running, client);
        if (!locks_.pendingCommit)
            throw Error(ErrorTag::OperationFailed, "no confirmed commit is pending")
                .layer("protocol");
    };
    co_await revert(client, "cancel", check);
}

void ConfirmedCommits::abandon(const Client& client) {
    const auto& pending = locks_.pendingCommit;
    if (pending && !pending->persistId && client.session &&
        pending->owner.session == client.session)
        runtime_.tasks.spawn(revertUnattended(client, "cancel"));
}

}  // namespace backplane::server
