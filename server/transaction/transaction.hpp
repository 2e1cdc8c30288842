#pragma once

#include "server/engine/engine.hpp"

namespace backplane::server {

/// What one sub-agent would get from a change, and what it says to that.
struct Preview {
    std::string subsystem;
    std::vector<std::pair<std::string, std::string>> edits{};  ///< Operation and path.
    std::string verdict{};                                     ///< accepted, refused or absent.
    std::optional<model::Error> refusal{};
};

struct DryRun {
    std::vector<Preview> previews;
    std::vector<std::string> warnings;
};

/// A request to change or to check a datastore, from any protocol.
struct Write {
    enum class Goal : std::uint8_t {
        Edit,    ///< Change the target.
        Check,   ///< Validate the target, with the edit if there is one, and keep nothing.
        Commit,  ///< Make the candidate running.
    };

    Client client{};
    Target target = Target::Running;
    Goal goal = Goal::Edit;
    /// Makes the changes. It runs when the write's turn comes, and again if the write must wait.
    std::function<void(model::ChangeSet&, const model::EditOptions&)> edit{};
    /// Runs in the same turn, before the edit. It may throw.
    std::function<void()> precondition{};
    /// Runs in the same turn, once the write has succeeded.
    std::function<void()> onSuccess{};
    std::string comment{};
    std::function<Store::Items()> items{};  ///< Gives what is stored in one step with the commit.
    bool continueOnError = false;  ///< Bad parts of the edit are left out, and thrown at the end.
    bool skipValidateCallbacks = false;
    bool skipModelCheck = false;
    bool checksOwnData =
        false;  ///< A Check of a whole configuration, which needs no access to data.
    bool answersPendingCommit = false;  ///< It has the right to act on a pending confirmed commit.
    bool isRollback = false;
    bool withoutSubsystems = false;  ///< Sub-agents are not asked; those concerned are replayed.
    DryRun* dryRun = nullptr;        ///< With this, a refusal is a verdict and no error.
};

/// Runs one write to its end: guarantee 1. Throws an Error or Errors, fit for that client's eyes.
Task<> write(Core& core, Write request);

/// The usual edit: applies the children of a <config>, which must outlive the write.
[[nodiscard]] std::function<void(model::ChangeSet&, const model::EditOptions&)> editFrom(
    const model::Element& config, model::EditOperation operation);
/// Takes running back to its state after commit `id`.
[[nodiscard]] std::function<void(model::ChangeSet&, const model::EditOptions&)> editBackTo(
    Core& core, std::int64_t id);

}  // namespace backplane::server
