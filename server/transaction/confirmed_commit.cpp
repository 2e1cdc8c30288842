#include "server/transaction/confirmed_commit.hpp"

#include "base/escape.hpp"
#include "base/log.hpp"
#include "server/datastore/stored_states.hpp"
#include "server/runtime/chore.hpp"

namespace backplane::server {
namespace {

using base::Error;

constexpr std::uint32_t defaultConfirmSeconds = 600;

std::optional<std::string> leafIn(const model::Node& input, const char* name) {
    return input.child(name) != nullptr ? std::optional(input.childValue(name)) : std::nullopt;
}

}  // namespace

ConfirmedCommits::ConfirmedCommits(Runtime& runtime, Store& store, Locks& locks, Bus& bus,
                                   Events& events, Journal& journal, Writer& writer,
                                   Builtins& builtins)
    : runtime_(runtime),
      store_(store),
      locks_(locks),
      bus_(bus),
      events_(events),
      journal_(journal),
      writer_(writer) {
    builtins.handlers["/ietf-netconf:commit"] =
        std::bind_front(&ConfirmedCommits::confirmByCall, this);
    builtins.handlers["/ietf-netconf:cancel-commit"] =
        std::bind_front(&ConfirmedCommits::cancelByCall, this);
}

/// A client without a session has no candidate, so its commit only confirms or extends.
Task<std::string> ConfirmedCommits::confirmByCall(const Client& client, const model::Node& input) {
    Confirmation asked{std::nullopt, leafIn(input, "persist-id")};
    if (input.child("confirmed") != nullptr) {
        const auto seconds = base::toNumber(input.childValue("confirm-timeout"));
        asked.confirmed = {std::uint32_t(seconds.value_or(defaultConfirmSeconds)),
                           leafIn(input, "persist")};
    }
    EditRunning goal{Edit::nothing()};
    goal.confirmation = std::move(asked);
    Write request{client, std::move(goal)};
    request.precondition = [this](const model::Node&) {
        if (locks_.pendingCommit) return;
        throw Error(
            ErrorTag::OperationNotSupported,
            "no confirmed commit is pending, and only a NETCONF session can commit the candidate");
    };
    co_await commit(std::move(request));
    co_return "";
}

Task<std::string> ConfirmedCommits::cancelByCall(const Client& client, const model::Node& input) {
    co_await cancel(client, leafIn(input, "persist-id"));
    co_return "";
}

void ConfirmedCommits::announce(const Client& client, const std::string& event,
                                std::optional<std::uint32_t> timeout) {
    events_.publish("ietf-netconf-notifications", "netconf-confirmed-commit",
                    (event != "timeout" ? client.xml() : "") +
                        base::xmlLeaf("confirm-event", event) +
                        (timeout ? base::xmlLeaf("timeout", std::to_string(*timeout)) : ""));
}

void ConfirmedCommits::finish(const Client& client, const std::string& event) {
    suspend();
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

Task<> ConfirmedCommits::prepareUndo(Edit& undo) {
    const auto base = locks_.pendingCommit.value().base;
    // A small write shows a full disk before any card is programmed.
    Store::Items probe;
    probe[Store::unconfirmedItem] = std::to_string(base);
    co_await journal_.putLocally(std::move(probe));
    auto commits = co_await store_.commits(base + 1, store_.lastCommit());
    undo = undoOfConfirmedCommit(std::move(commits), store_.get(Store::sparedItem));
}

/// Running goes back whatever the sub-agents say: if one refuses, all are replayed instead.
Task<> ConfirmedCommits::revert(Client cause, std::string event, std::function<void()> check) {
    for (auto cards = hasStoreFailed_ ? Cards::NotAsked : Cards::Asked;; cards = Cards::NotAsked) {
        Edit undo;
        const char* comment = event == "timeout" ? "the confirmed commit expired"
                                                 : "the confirmed commit was cancelled";
        Write request{Client::server(), Revert{Edit::deferred(undo), comment, cards}};
        request.prepare = [&] {
            undo = {};
            check();
            return prepareUndo(undo);
        };
        request.onSuccess = [&] { finish(cause, event); };
        Journal::Extras extras = [](Store::Record& record, std::int64_t) {
            record.items = Store::nothingPending();
        };
        try {
            co_await writer_.write(std::move(request), std::move(extras));
            co_return;
        } catch (const Errors& errors) {
            const bool wasTried = bool(undo.apply);
            const auto why = errors.all[0].cause;
            hasStoreFailed_ |=
                wasTried && (why == ErrorCause::Store || why == ErrorCause::OutOfMemory);
            if (!wasTried || hasStoreFailed_ || cards == Cards::NotAsked ||
                isOutcomeUnknown(errors.all))
                throw;
            log::warning("going back without the sub-agents: {}", errors.all[0].describe());
        }
    }
}

/// Keeps trying for as long as that same commit is pending, since nobody is there to be told.
Task<> ConfirmedCommits::revertUnattended(Client cause, std::string event) {
    const auto isPending = [this, serial = locks_.pendingCommit.value().serial] {
        return locks_.pendingCommit && locks_.pendingCommit->serial == serial;
    };
    const auto check = [isPending] {
        if (!isPending()) throw Error(ErrorTag::OperationFailed, "it was confirmed in time");
    };
    Chore chore{"undo the confirmed commit", isPending,
                [=, this] { return revert(cause, event, check); }};
    std::ignore = co_await startChore(runtime_, std::move(chore));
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
    // A confirmed commit that begins while this write is open is none of its business.
    bool wasPending = false;
    request.precondition = [&,
                            given = std::move(request.precondition)](const model::Node& running) {
        if (given) given(running);
        requireRight(client, goal.persistId);
        wasPending = locks_.pendingCommit.has_value();
        if (wasPending) base = locks_.pendingCommit->base;
    };
    Journal::Extras extras = [&](Store::Record& record, std::int64_t last) {
        auto& items = record.items;
        if (wasPending != goal.confirmed.has_value()) items.merge(Store::nothingPending());
        if (!goal.confirmed) return;
        if (!wasPending) base = last;
        items[Store::unconfirmedItem] = std::to_string(base);
        auto& terms = items[Store::termsItem];
        if (!persistId) return;
        terms = base::xmlLeaf("user", client.user) +
                base::xmlLeaf("serial", bus_.newTransactionId()) +
                base::xmlLeaf("persist-id", *persistId) +
                base::xmlLeaf("timeout", std::to_string(goal.confirmed->seconds));
    };
    request.onSuccess = [&, given = std::move(request.onSuccess)] {
        if (given) given();
        if (wasPending && !goal.confirmed) finish(client, "complete");
        if (!goal.confirmed) return;
        announce(client, wasPending ? "extend" : "start", goal.confirmed->seconds);
        locks_.pendingCommit = {base, client, persistId, bus_.newTransactionId()};
        noteTerms();
        expireIn(std::chrono::seconds(goal.confirmed->seconds));
        if (*client.hasLeft) abandon(client);
    };
    co_await writer_.write(std::move(request), std::move(extras));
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
    const auto stored = store_.get(Store::termsItem);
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
    hasStoreFailed_ = false;
    locks_.pendingCommit.reset();
    locks_.pendingCommitEnded.notify();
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
