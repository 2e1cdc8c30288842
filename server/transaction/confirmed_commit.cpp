#include "server/transaction/confirmed_commit.hpp"

#include "base/escape.hpp"
#include "base/log.hpp"

namespace backplane::server {
namespace {

using model::Error;

void announce(Core& core, const Client& client, const std::string& event,
              std::optional<std::uint32_t> timeout = {}) {
    core.events.publish("ietf-netconf-notifications", "netconf-confirmed-commit",
                        (event != "timeout" ? client.xml() : "") +
                            model::xmlLeaf("confirm-event", event) +
                            (timeout ? model::xmlLeaf("timeout", std::to_string(*timeout)) : ""));
}

void finish(Core& core, const Client& client, const std::string& event) {
    core.pendingCommit.reset();
    core.confirmTimer.cancel();
    announce(core, client, event);
}

void requireRight(const Core& core, const Client& client,
                  const std::optional<std::string>& persistId) {
    const auto& pending = core.pendingCommit;
    if (persistId && (!pending || !pending->persistId || pending->persistId != persistId)) {
        throw Error("invalid-value",
                    pending
                        ? fmt::format("the pending confirmed commit is of {}, and does not have "
                                      "this persist-id",
                                      pending->owner.user)
                        : "no confirmed commit is pending, so none has this persist-id")
            .layer("protocol");
    }
    if (!pending || persistId) return;
    if (pending->persistId)
        throw Error("in-use", "a persistent confirmed commit is pending; give its persist-id")
            .layer("protocol");
    if (pending->owner.sessionId == client.sessionId) return;
    throw Error("in-use", fmt::format("a confirmed commit of session {} is pending",
                                      pending->owner.sessionId))
        .layer("protocol");
}

/// Running goes back whatever the sub-agents say: if one refuses, all are replayed instead.
Task<> revert(Core& core, Client cause, std::string event, std::function<void()> check) {
    for (const bool withoutSubsystems : {false, true}) {
        bool isDue = false;
        Write request{Client::server()};
        request.isRollback = request.skipModelCheck = true;
        request.withoutSubsystems = withoutSubsystems;
        request.comment = event == "timeout" ? "the confirmed commit expired"
                                             : "the confirmed commit was cancelled";
        request.items = [] { return Store::Items{{Store::unconfirmedItem, std::nullopt}}; };
        request.precondition = [&] {
            check();
            isDue = true;
        };
        request.edit = [&](model::ChangeSet& changes, const model::EditOptions& options) {
            editBackTo(core, core.pendingCommit.value().base)(changes, options);
        };
        request.onSuccess = [&] { finish(core, cause, event); };
        try {
            co_await write(core, std::move(request));
            co_return;
        } catch (const Errors& errors) {
            if (!isDue || withoutSubsystems) throw;
            log::warning("going back without the sub-agents: {}", errors.all[0].describe());
        }
    }
}

/// Keeps trying for as long as that same commit is pending, since nobody is there to be told.
Task<> revertUnattended(Core& core, Client cause, std::string event) {
    const auto serial = core.pendingCommit.value().serial;
    const auto isPending = [&] {
        return core.pendingCommit && core.pendingCommit->serial == serial && !core.isStopping;
    };
    const std::function<void()> check = [&] {
        if (!isPending()) throw Error("operation-failed", "it was confirmed in time");
    };
    while (isPending()) {
        try {
            co_await revert(core, cause, event, check);
        } catch (const Errors& errors) {
            if (isPending())
                log::error("cannot undo the confirmed commit yet: {}", errors.all[0].describe());
        }
        if (isPending()) co_await core.tasks.sleep(std::chrono::seconds(1));
    }
}

}  // namespace

Task<> commit(Core& core, Client client, CommitOptions options) {
    Write request{client, Target::Candidate, Write::Goal::Commit};
    request.comment = options.comment;
    request.answersPendingCommit = true;
    std::int64_t base = 0;
    request.precondition = [&] { requireRight(core, client, options.persistId); };
    request.items = [&]() -> Store::Items {
        base = core.pendingCommit ? core.pendingCommit->base : core.store.lastCommit();
        if (options.confirmTimeout) return {{Store::unconfirmedItem, std::to_string(base)}};
        return core.pendingCommit ? Store::Items{{Store::unconfirmedItem, std::nullopt}}
                                  : Store::Items();
    };
    request.onSuccess = [&] {
        if (!options.confirmTimeout)
            return core.pendingCommit ? finish(core, client, "complete") : void();
        announce(core, client, core.pendingCommit ? "extend" : "start", options.confirmTimeout);
        core.pendingCommit = {base, client, options.persist ? options.persist : options.persistId,
                              core.newTransactionId()};
        core.confirmTimer.start(std::chrono::seconds(*options.confirmTimeout), [&core] {
            core.tasks.spawn(revertUnattended(core, Client::server(), "timeout"));
        });
        if (*client.hasLeft) abandonCommit(core, client);
    };
    co_await write(core, std::move(request));
}

Task<> cancelCommit(Core& core, Client client, std::optional<std::string> persistId) {
    const std::function<void()> check = [&] {
        requireRight(core, client, persistId);
        core.locks.requireWritable(Target::Running, client);
        if (!core.pendingCommit)
            throw Error("operation-failed", "no confirmed commit is pending").layer("protocol");
    };
    co_await revert(core, client, "cancel", check);
}

void abandonCommit(Core& core, const Client& client) {
    const auto& pending = core.pendingCommit;
    if (pending && !pending->persistId && pending->owner.sessionId == client.sessionId)
        core.tasks.spawn(revertUnattended(core, client, "cancel"));
}

}  // namespace backplane::server
