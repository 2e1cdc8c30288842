#pragma once

#include "server/transaction/phases.hpp"
#include "server/transaction/transaction.hpp"

namespace backplane::server {

/// The children of a commit's entry in /history, less its id.
[[nodiscard]] std::string describeCommit(const Write& request, const Phases& phases,
                                         const std::vector<SubsystemPtr>& absent,
                                         ycontrol::Duration took);
/// Tells the audit log and the subscribers, and folds the store's log if it is time.
void announceCommit(Core& core, const Client& client, std::int64_t id,
                    const std::vector<Touched>& touched);
/// The same for a change of the startup datastore.
void announceStartup(Core& core, const Client& client);
/// The `changed-by` of RFC 6470.
[[nodiscard]] std::string changedBy(const Client& client);

/// Adds /history and the rpcs show-commit, show-candidate, rollback and dry-run.
void provideHistory(Core& core);

}  // namespace backplane::server
