#include "server/datastore/datastore.hpp"

#include "base/log.hpp"

namespace backplane::server {

Datastore::Datastore(TreePtr tree) { replace(std::move(tree)); }

void Datastore::replace(TreePtr tree) {
    pending_.reset();
    candidate_.reset();
    if (tree_) retired_.push_back(tree_->schema);
    tree_ = std::move(tree);
    candidate_ = std::make_unique<model::ChangeSet>(*tree_);
    pending_ = std::make_unique<model::ChangeSet>(*tree_);
    needsFullCheck = true;
    discardCandidate();
}

void Datastore::show(std::size_t candidateChanges) {
    pending_->seek(0);
    candidate_->seek(candidateChanges);
}

void Datastore::unpark() {
    if (parked_.empty()) return;
    show(0);
    applyStored(*candidate_, std::exchange(parked_, {}), [](const base::Error& error) {
        log::warning("a change in the candidate no longer applies to running: {}",
                     error.describe());
    });
    candidateSize_ = candidate_->size();
}

model::Tree& Datastore::running() {
    show(0);
    return *tree_;
}

model::Tree& Datastore::candidate() {
    unpark();
    show(candidateSize_);
    return *tree_;
}

model::Tree& Datastore::proposed() {
    show(base_ == Target::Candidate ? candidate_->size() : 0);
    pending_->seek(pending_->size());
    return *tree_;
}

void Datastore::begin(Target base) {
    if (base == Target::Candidate) unpark();
    base_ = base;
}

void Datastore::widen() {
    proposed();
    candidate_->append(*pending_);
    isWide_ = true;
}

model::ChangeSet& Datastore::changes() {
    proposed();
    return isWide_ ? *candidate_ : *pending_;
}

void Datastore::abort() {
    pending_->truncate(0);
    candidate_->truncate(candidateSize_);
    base_.reset();
    isWide_ = false;
}

void Datastore::keepInCandidate() {
    widen();
    candidateSize_ = candidate_->size();
    touch(Target::Candidate);
    abort();
}

void Datastore::keepInRunning() {
    if (isWide_) {
        changes().commit();
        candidateAdditions.clear();
    } else {
        if (candidateSize_ != 0) {
            show(0);
            parked_ = model::Delta::forward(*candidate_).toEdit();
            candidate_->truncate(0);
        }
        changes().commit();
    }
    candidateSize_ = 0;
    touch(Target::Running);
    touch(Target::Candidate);
    abort();
}

bool Datastore::isCandidateModified() {
    candidate();
    return candidateSize_ != 0 && !model::Delta::forward(*candidate_).empty();
}

std::pair<std::string, std::string> Datastore::candidateEdits() {
    unpark();
    auto undo = model::Delta::backward(*candidate_).toEdit();
    return {model::Delta::forward(*candidate_).toEdit(), std::move(undo)};
}

void Datastore::discardCandidate() {
    candidateSize_ = 0;
    parked_.clear();
    candidateAdditions.clear();
    touch(Target::Candidate);
    abort();
}

}  // namespace backplane::server
