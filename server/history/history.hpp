#pragma once

#include "server/calls/caller.hpp"
#include "server/transaction/confirmed_commit.hpp"

namespace backplane::server {

/// Serves /history and the rpcs show-commit, show-candidate, rollback and dry-run.
class History {
public:
    History(Runtime& runtime, const Options& options, Store& store, Datastore& datastore,
            AccessControl& access, ConfirmedCommits& commits, Caller& caller, Builtins& builtins);

private:
    [[nodiscard]] std::int64_t commitIdOf(const std::string& text, std::int64_t spare);
    Task<std::string> showCommit(const Client& client, const model::Node& input);
    Task<std::string> showCandidate(const Client& client);
    Task<> readUndo(std::string id, Edit& undo);
    Task<std::string> rollBack(const Client& client, const model::Node& input);
    Task<std::string> dryRun(const Client& client, const model::Node& input);

    Runtime& runtime_;
    const Options& options_;
    Store& store_;
    Datastore& datastore_;
    AccessControl& access_;
    ConfirmedCommits& commits_;
    Caller& caller_;
    Builtins& builtins_;
};

}  // namespace backplane::server
