#include "server/datastore/datastore.hpp"

#include "base/log.hpp"

namespace backplane::server {
namespace {

Task<> parkBranch(std::shared_ptr<Branch> branch) { co_await branch->park(); }
Task<Snapshot> viewOfBranch(std::shared_ptr<Branch> branch) { co_return co_await branch->view(); }

}  // namespace

std::shared_ptr<Branch> Datastore::branchOf(const Client& client) {
    if (!client.hasPrivateCandidate) return nullptr;
    if (*client.hasLeft) throw base::Error(ErrorTag::OperationFailed, "the session has ended");
    auto& branch = branches_[client.session.value()];
    if (!branch) branch = std::make_shared<Branch>(runtime_, versions_);
    return branch;
}

Task<Snapshot> Datastore::candidateOf(const Client& client) {
    return client.hasPrivateCandidate ? viewOfBranch(branchOf(client)) : candidate();
}

bool Datastore::mayHaveUncommitted(const Client& client) {
    if (const auto branch = branchOf(client)) return branch->mayHaveChanges();
    if (!candidate_) return parked_ != nullptr;
    return mayHaveChanges(
        {candidate_->base.tree, candidate_->base.version, candidate_, candidateSize_});
}

void Datastore::replace(TreePtr tree) {
    discardCandidate();
    retired_.push_back(schemaPtr());
    versions_.replace(std::move(tree));
    needsFullCheck = true;
}

/// Moves the candidate to the last commit, or parks it, so that it keeps no old version alive.
Task<> Datastore::follow() {
    while (candidate_ && !versions_.catchUp(candidate_->base, candidate_->footprint)) {
        const auto generation = generation_;
        const Snapshot old{candidate_->base.tree, candidate_->base.version, candidate_,
                           candidateSize_};
        std::string edit;
        co_await runtime_.slices.run(old.view(), [&] {
            auto changes = old.draft->changes.part(0, old.changes);
            edit = model::Delta::forward(changes).toEdit();
        });
        if (generation != generation_) continue;
        if (!edit.empty()) parked_ = std::make_shared<std::string>(std::move(edit));
        candidate_.reset();
        candidateSize_ = 0;
        ++generation_;
    }
}

Task<> Datastore::followInTurn() {
    const auto turn = co_await rebasing_.lock();
    co_await follow();
}

Task<Snapshot> Datastore::candidate() {
    const auto turn = co_await rebasing_.lock();
    co_await follow();
    while (!candidate_) {
        const auto fresh = versions_.draft();
        const auto generation = generation_;
        if (const auto edit = parked_) {
            auto view = fresh.view();
            std::tie(view.footprint, view.root) =
                std::pair(&fresh.draft->footprint, &fresh.tree->root);
            co_await runtime_.slices.run(view, [&] {
                applyStored(fresh.draft->changes, *edit, [](const base::Error& error) {
                    log::warning("a change in the candidate no longer applies to running: {}",
                                 error.describe());
                });
            });
        }
        if (generation != generation_) continue;
        candidate_ = fresh.draft;
        candidateSize_ = candidate_->changes.size();
        parked_.reset();
        ++generation_;
        // Commits that came meanwhile may conflict again, and its caller gets it from before them.
        runtime_.tasks.spawn(followInTurn());
    }
    co_return Snapshot{candidate_->base.tree, candidate_->base.version, candidate_, candidateSize_};
}

bool Datastore::keepInCandidate(const Snapshot& proposed) {
    if (proposed.draft != candidate_) return false;
    candidateSize_ = candidate_->changes.size();
    // What was added has not been held against the commits since.
    candidate_->base.version = proposed.version;
    ++generation_;
    touch(Target::Candidate);
    runtime_.tasks.spawn(followInTurn());
    return true;
}

void Datastore::keepInRunning(const Snapshot& proposed, bool isCandidate) {
    if (isCandidate) discardCandidate();
    advance(proposed);
    touch(Target::Running);
    touch(Target::Candidate);
}

void Datastore::advance(const Snapshot& proposed) {
    versions_.commit(proposed.draft);
    if (candidate_) runtime_.tasks.spawn(followInTurn());
    for (const auto& [session, branch] : branches_) {
        if (branch->isFarBehind()) runtime_.tasks.spawn(parkBranch(branch));
    }
}

Task<bool> Datastore::isCandidateModified() {
    const auto seen = co_await candidate();
    bool isModified = false;
    co_await runtime_.slices.run(seen.view(), [&] {
        auto changes = seen.draft->changes.part(0, seen.changes);
        isModified = !model::Delta::forward(changes).empty();
    });
    co_return isModified;
}

void Datastore::discardCandidate() {
    candidate_.reset();
    candidateSize_ = 0;
    parked_.reset();
    ++generation_;
    candidateAdditions.clear();
    touch(Target::Candidate);
}

}  // namespace backplane::server
