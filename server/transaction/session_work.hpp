#pragma once

#include "server/service/session_service.hpp"
#include "server/transaction/confirmed_commit.hpp"

namespace backplane::server {

/// What sessions do to the datastores outside any transaction.
class SessionWork final : public SessionService {
public:
    SessionWork(Runtime& runtime, const Options& options, Store& store, Datastore& datastore,
                Locks& locks, AccessControl& access, AuditLog& audit, Events& events,
                Journal& journal, ConfirmedCommits& commits)
        : runtime_(runtime),
          options_(options),
          store_(store),
          datastore_(datastore),
          locks_(locks),
          access_(access),
          audit_(audit),
          events_(events),
          journal_(journal),
          commits_(commits) {}

    Task<> lock(Client client, Target target) override;
    Task<> unlock(Client client, Target target) override;
    Task<SessionService::PartialLock> lockNodes(Client client,
                                                const model::Element* selects) override;
    Task<> discardChanges(Client client) override;
    Task<> update(Client client, std::string mode) override;
    void deleteCandidate(const Client& client) override {
        datastore_.dropBranch(client.session.value());
    }
    Task<std::string> configText(Client client, Target source, model::Defaults defaults) override;
    Task<> replaceStartup(Client client, std::optional<std::string> text) override;
    void release(const Client& client) override;
    Task<> awaitEarlierWrites() override;
    void unlockNodes(const Client& client, std::uint32_t id) override {
        locks_.unlockNodes(client.session.value(), id);
    }
    [[nodiscard]] std::string locksXml(Target target, const Client& client) const override {
        return locks_.xml(target, *access_.of(client));
    }
    Task<> cancelCommit(Client client, std::optional<std::string> persistId) override {
        return commits_.cancel(std::move(client), std::move(persistId));
    }
    void record(const Client& client, std::string_view event, std::string_view subject) override {
        audit_.record(client, event, subject);
    }
    void publish(std::string_view module, std::string_view name, std::string content) override {
        events_.publish(module, name, std::move(content));
    }

private:
    Task<Turns::Turn> candidateTurn();
    void requireNoConfirmedCommitOfOthers(const Client& client) const;
    Task<> requireCleanCandidate();
    Task<> discardAndRelease(SessionId session);

    Runtime& runtime_;
    const Options& options_;
    Store& store_;
    Datastore& datastore_;
    Locks& locks_;
    AccessControl& access_;
    AuditLog& audit_;
    Events& events_;
    Journal& journal_;
    ConfirmedCommits& commits_;
    unsigned leaving_ = 0;  ///< Sessions that have ended and still hold the candidate.
};

}  // namespace backplane::server
