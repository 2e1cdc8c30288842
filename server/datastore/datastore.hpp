#pragma once

#include <array>

#include "base/text.hpp"
#include "server/datastore/branch.hpp"
#include "server/service/target.hpp"
#include "ycontrol/routing/plan.hpp"

namespace backplane::server {

/// Running and the candidate, in one tree. The candidate is a draft on top of running.
class Datastore {
public:
    Datastore(Runtime& runtime, TreePtr tree)
        : runtime_(runtime),
          versions_(runtime, std::move(tree)),
          rebasing_(runtime.loop),
          checking_(runtime.loop) {}

    [[nodiscard]] const model::Schema& schema() const { return *schemaPtr(); }
    [[nodiscard]] const model::SchemaPtr& schemaPtr() const { return versions_.tree().schema; }
    /// For short work that takes no snapshot, and so must not be suspended.
    [[nodiscard]] const model::Tree& running() const { return versions_.tree(); }
    [[nodiscard]] Snapshot snapshot() { return versions_.latest(); }
    /// Running, with a new draft on top.
    [[nodiscard]] Snapshot draft() { return versions_.draft(); }
    /// The candidate's changes on top of the last commit. It waits for no transaction.
    Task<Snapshot> candidate();
    /// The same, or the client's private candidate.
    Task<Snapshot> candidateOf(const Client& client);
    /// Null unless the client has asked for a private candidate.
    [[nodiscard]] std::shared_ptr<Branch> branchOf(const Client& client);
    void dropBranch(std::uint32_t sessionId) { branches_.erase(sessionId); }
    void settleBranches(bool isUndone) {
        for (const auto& [session, branch] : branches_) branch->settle(isUndone);
    }
    void dropBranches() { branches_.clear(); }
    /// Answers at once, and so may take many changes that undo each other for some.
    [[nodiscard]] bool mayHaveUncommitted(const Client& client);
    bool catchUp(Snapshot& proposed) {
        return versions_.catchUp(proposed, proposed.draft->footprint);
    }

    /// Makes all changes of what candidate() gave the candidate. False if it has been made anew.
    [[nodiscard]] bool keepInCandidate(const Snapshot& proposed);
    /// `isCandidate` says that the draft is the candidate's, which is then clean.
    void keepInRunning(const Snapshot& proposed, bool isCandidate, std::size_t bytes);
    /// Makes a draft the next version. `bytes` is the size of its commit.
    void advance(const Snapshot& proposed, std::size_t bytes);
    Task<bool> isCandidateModified();
    void discardCandidate();
    /// Puts a tree with another schema in running's place. The candidate must be clean.
    void replace(TreePtr tree);

    /// Where hooks added edits to the candidate.
    ycontrol::Additions candidateAdditions;
    [[nodiscard]] base::Time modified(Target target) const {
        return modified_.at(std::size_t(target));
    }
    void touch(Target target) { modified_.at(std::size_t(target)) = base::now(); }
    /// Until a check of everything has passed, a check of the change alone is not enough.
    [[nodiscard]] bool needsFullCheck() const { return needsFullCheck_; }
    /// Makes that check on running as it is, and holds up no write. If running is not valid, the
    /// next write must check everything itself.
    Task<> checkRunning();
    void noteValid() { needsFullCheck_ = false; }
    void noteUnchecked() {
        needsFullCheck_ = true;
        ++uncheckedChanges_;
    }
    std::set<const model::SchemaNode*> skippedLeafrefs;  ///< At the wish of sub-agents.

private:
    struct Parked {
        std::string edit;
        std::vector<ListOrder> orders;
    };

    Task<> follow();
    Task<> followInTurn();

    Runtime& runtime_;
    Versions versions_;
    std::map<std::uint32_t, std::shared_ptr<Branch>> branches_;  ///< By session.
    Mutex rebasing_;
    Mutex checking_;
    std::shared_ptr<Draft> candidate_;
    std::size_t candidateSize_ = 0;  ///< An open transaction's changes come after these.
    /// The candidate's changes, from a commit that conflicts until they are next needed.
    std::shared_ptr<const Parked> parked_;
    std::uint64_t generation_ = 0;  ///< Rises when those three change.
    bool needsFullCheck_ = true;
    std::uint64_t uncheckedChanges_ = 0;
    std::optional<std::uint64_t> invalidVersion_;
    std::array<base::Time, 4> modified_{base::now(), base::now(), base::now(), base::now()};
};

}  // namespace backplane::server
