#pragma once

#include "server/access/permissions.hpp"
#include "server/storage/store_format.hpp"
#include "server/transaction/phases.hpp"

namespace backplane::server {

/// What one sub-agent would get from a change, and what it says to that.
struct Preview {
    std::string subsystem;
    std::vector<std::pair<std::string, std::string>> edits{};  ///< Operation and path.
    std::string verdict{};                                     ///< accepted, refused or absent.
    std::optional<base::Error> refusal{};
};

struct DryRunReport {
    static constexpr std::size_t maxEdits = 1000;  ///< For each sub-agent.

    /// Lists the edits that the user may read. The sub-agent counts as absent until it answers.
    void addPlan(const std::string& subsystem, const ycontrol::Plan& plan,
                 const model::Schema& schema, const Permissions& permissions);
    void addVerdicts(const Phases& phases, const Permissions& permissions);

    StoreFormat::Commit change;  ///< Of an edit that is tried instead of the candidate.
    std::vector<Preview> previews;
    std::vector<std::string> warnings;
};

}  // namespace backplane::server
