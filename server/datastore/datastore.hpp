#pragma once

#include <array>
#include <optional>
#include <set>

#include "base/text.hpp"
#include "server/datastore/config_text.hpp"
#include "server/service/target.hpp"
#include "ycontrol/routing/plan.hpp"

namespace backplane::server {

/// Running and the candidate, in one tree. The candidate is a change set on top of running, and an
/// open transaction is one more. Each accessor switches the tree to what it names, so a reference
/// is good only until the next call or the next co_await.
class Datastore {
public:
    explicit Datastore(TreePtr tree);

    [[nodiscard]] const model::Schema& schema() const { return *tree_->schema; }
    [[nodiscard]] const model::SchemaPtr& schemaPtr() const { return tree_->schema; }
    model::Tree& running();
    model::Tree& candidate();
    /// What the open transaction would lead to; running if there is none.
    model::Tree& proposed();

    /// Opens a transaction, whose edits go into changes().
    void begin(Target base);
    /// Makes a transaction on the candidate span the candidate's own changes, from running on.
    void widen();
    /// The open transaction's changes, applied.
    model::ChangeSet& changes();
    void abort();
    void keepInCandidate();
    void keepInRunning();

    [[nodiscard]] bool isCandidateModified();
    /// The edit from running to the candidate, and the one back. Not while a transaction is open.
    [[nodiscard]] std::pair<std::string, std::string> candidateEdits();
    /// Not while a transaction is open.
    void discardCandidate();
    /// Puts a tree with another schema in running's place. The candidate must be clean.
    void replace(TreePtr tree);

    /// Where hooks added edits to the candidate.
    std::vector<ycontrol::Addition> candidateAdditions;
    [[nodiscard]] base::Time modified(Target target) const {
        return modified_.at(std::size_t(target));
    }
    void touch(Target target) { modified_.at(std::size_t(target)) = base::now(); }
    /// Until a check of everything has passed, a check of the change alone is not enough.
    bool needsFullCheck = true;
    std::set<const model::SchemaNode*> skippedLeafrefs;  ///< At the wish of sub-agents.

private:
    void show(std::size_t candidateChanges);
    void unpark();

    TreePtr tree_;
    std::vector<model::SchemaPtr> retired_;  ///< Paths in requests under way may still point here.
    std::unique_ptr<model::ChangeSet> candidate_;
    std::unique_ptr<model::ChangeSet> pending_;
    std::size_t candidateSize_ = 0;
    /// The candidate's changes as an edit, from a commit to running until they are next needed.
    std::string parked_;
    std::optional<Target> base_;
    bool isWide_ = false;
    std::array<base::Time, 3> modified_{base::now(), base::now(), base::now()};
};

}  // namespace backplane::server
