#include "server/datastore/datastore.hpp"

#include "base/log.hpp"
#include "model/validation/validator.hpp"

namespace backplane::server {
namespace {

Task<> parkBranch(std::shared_ptr<Branch> branch) {
    try {
        co_await branch->park();
    } catch (const std::bad_alloc&) {
        log::warning("there is no memory to park a private candidate; the next commit tries again");
    }
}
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
    versions_.replace(std::move(tree));
    noteUnchecked();
    for (const auto& [session, branch] : branches_) runtime_.tasks.spawn(parkBranch(branch));
}

Task<> Datastore::checkRunning() {
    const auto turn = co_await checking_.lock();
    const auto seen = snapshot();
    if (!needsFullCheck_ || invalidVersion_ == *seen.version) co_return;
    const auto unchecked = uncheckedChanges_;
    const model::Validator validator(skippedLeafrefs);
    try {
        co_await runtime_.slices.run(seen.view(), [&] { validator.checkAll(*seen.tree); });
        if (unchecked == uncheckedChanges_) noteValid();
    } catch (const base::Error&) {
        invalidVersion_ = *seen.version;
    }
}

/// Moves the candidate to the last commit, or parks it, so that it keeps no old version alive.
Task<> Datastore::follow() {
    while (candidate_ && !versions_.catchUp(candidate_->base, candidate_->footprint)) {
        const auto generation = generation_;
        const Snapshot old{candidate_->base.tree, candidate_->base.version, candidate_,
                           candidateSize_};
        Parked parked;
        co_await runtime_.slices.run(old.view(), [&] {
            auto changes = old.draft->changes.part(0, old.changes);
            const auto delta = model::Delta::forward(changes);
            parked = {delta.toEdit(), ordersIn(delta)};
        });
        if (generation != generation_) continue;
        if (!parked.edit.empty()) parked_ = std::make_shared<Parked>(std::move(parked));
        candidate_.reset();
        candidateSize_ = 0;
        ++generation_;
    }
}

Task<> Datastore::followInTurn() {
    const auto turn = co_await rebasing_.lock();
    try {
        co_await follow();
    } catch (const std::bad_alloc&) {
        log::warning("there is no memory to update the candidate; its next use tries again");
    }
}

Task<Snapshot> Datastore::candidate() {
    const auto turn = co_await rebasing_.lock();
    co_await follow();
    while (!candidate_) {
        const auto fresh = versions_.draft();
        const auto generation = generation_;
        if (const auto parked = parked_) {
            auto view = fresh.view();
            std::tie(view.footprint, view.root) =
                std::pair(&fresh.draft->footprint, &fresh.tree->root);
            co_await runtime_.slices.run(view, [&] {
                applyStored(fresh.draft->changes, parked->edit, [](const base::Error& error) {
                    log::warning("a change in the candidate no longer applies to running: {}",
                                 error.describe());
                });
                for (const auto& order : parked->orders) {
                    if (!restoreOrder(order, fresh.draft->changes, true))
                        log::warning(
                            "running has reordered {}, so an entry that the candidate has placed "
                            "there stays only in front of those that followed it",
                            order.path);
                }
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
    [this]() noexcept { runtime_.tasks.spawn(followInTurn()); }();
    return true;
}

void Datastore::keepInRunning(const Snapshot& proposed, bool isCandidate, std::size_t bytes) {
    if (isCandidate) discardCandidate();
    advance(proposed, bytes);
    touch(Target::Running);
    touch(Target::Candidate);
}

void Datastore::advance(const Snapshot& proposed, std::size_t bytes) {
    versions_.commit(proposed.draft, bytes);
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
    candidateAdditions = {};
    touch(Target::Candidate);
}

}  // namespace backplane::server
