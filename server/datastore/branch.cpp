#include "server/datastore/branch.hpp"

#include <algorithm>

#include "model/edit/delta.hpp"

namespace backplane::server {
namespace {

constexpr std::uint64_t maxCommitsBehind = 1000;
constexpr std::uint64_t maxBytesBehind = std::uint64_t(8) << 20U;
constexpr std::size_t changesLookedAt = 100;

}  // namespace

bool mayHaveChanges(const Snapshot& candidate) {
    if (candidate.changes > changesLookedAt) return true;
    const base::HeldBreath held;
    const model::ViewScope scope(candidate.view());
    auto changes = candidate.draft->changes.part(0, candidate.changes);
    return !model::Delta::forward(changes).empty();
}

Snapshot Branch::current() const {
    return {draft_->base.tree, draft_->base.version, draft_, size_};
}

bool Branch::mayHaveChanges() const {
    if (!returned_.empty()) return true;
    return draft_ ? server::mayHaveChanges(current()) : parked_ && !parked_->empty();
}

bool Branch::isFarBehind() const {
    return draft_ && !isParking_ &&
           (versions_.commitsSince(draft_->base) > maxCommitsBehind ||
            versions_.bytesSince(draft_->base) > maxBytesBehind);
}

void Branch::letGo() {
    draft_.reset();
    parked_.reset();
    conflicts_.clear();
    size_ = 0;
}

void Branch::reset() {
    letGo();
    returned_.clear();
}

void Branch::noteCommit(std::shared_ptr<const OwnChanges> own, bool needsConfirming) {
    letGo();
    if (needsConfirming) unconfirmed_.push_back(std::move(own));
}

void Branch::settle(bool isUndone) {
    if (isUndone) returned_.insert(returned_.end(), unconfirmed_.begin(), unconfirmed_.end());
    unconfirmed_.clear();
}

void Branch::discard() {
    const auto old = returned_.empty() ? draft_ : nullptr;
    reset();
    if (old) draft_ = versions_.draftOn(old->base).draft;
}

Task<std::shared_ptr<const OwnChanges>> Branch::ownChanges() {
    if (!draft_) co_return parked_ ? parked_ : std::make_shared<const OwnChanges>();
    const auto seen = current();
    const auto own = std::make_shared<OwnChanges>();
    const auto known = conflicts_;
    co_await runtime_.slices.run(seen.view(), [&] {
        auto changes = seen.draft->changes.part(0, seen.changes);
        *own = takeApart(changes, known);
    });
    co_return own;
}

Task<> Branch::moveOn(std::optional<Resolution> resolution) {
    const auto own = co_await ownChanges();
    const auto next = versions_.draft();
    const auto old = draft_ ? current() : Snapshot();
    std::function<std::string(const model::Path&)> restore;
    if (old.tree == next.tree) {
        restore = [&](const model::Path& path) {
            const model::ViewScope scope(old.view());
            return editThatCreates(*path.find(old.tree->root));
        };
    }
    const auto earlier = returned_;
    const auto chosen = resolution.value_or(Resolution::PreferCandidate);
    Conflicts found;
    co_await runtime_.slices.run(next.view(), [&] {
        for (const auto& commit : earlier)
            found.merge(makeAgain(*commit, next.draft->changes, chosen));
        found.merge(makeAgain(*own, next.draft->changes, chosen, restore));
    });
    // No edit can resolve the loss of a module.
    if (resolution ? chosen == Resolution::RevertOnConflict && !found.empty()
                   : found.contains("")) {
        noteConflicts(found);
        throw errorsFor(found);
    }
    for (auto& [path, conflict] : found) conflict.state = Conflict::State::Carried;
    conflicts_ = resolution ? Conflicts() : std::move(found);
    std::erase_if(returned_,
                  [&](const auto& one) { return std::ranges::count(earlier, one) != 0; });
    draft_ = next.draft;
    size_ = draft_->changes.size();
    parked_.reset();
}

/// A change of modules leaves its draft on a tree that nothing else uses.
bool Branch::isOutdated() const {
    return !draft_ || !returned_.empty() || draft_->base.tree.get() != &versions_.tree();
}

void Branch::noteConflicts(const Conflicts& found) {
    for (const auto& [path, conflict] : found) {
        auto& known = conflicts_.try_emplace(path, conflict).first->second;
        const bool isCarried = known.state == Conflict::State::Carried;
        known = conflict;
        if (isCarried) known.state = Conflict::State::Carried;
    }
    conflicts_.erase("");
}

void Branch::collectResolved(const model::Node& named, model::EditOperation operation,
                             std::set<std::string>& paths) const {
    using model::EditOperation;
    if (conflicts_.empty() || operation == EditOperation::None) return;
    const auto path = model::pathOf(named);
    paths.insert(path);
    if (named.schema().isMultiple()) paths.insert(model::pathOf(*named.parent(), named.schema()));
    if (operation == EditOperation::Merge) return;
    for (auto below = conflicts_.lower_bound(path + "/");
         below != conflicts_.end() && below->first.starts_with(path + "/"); ++below)
        paths.insert(below->first);
}

Task<Snapshot> Branch::view() {
    const auto turn = co_await turn_.lock();
    if (isOutdated()) co_await moveOn(Resolution::RevertOnConflict);
    co_return current();
}

Task<> Branch::edit(std::function<void(model::ChangeSet&, const Named&)> work) {
    const auto turn = co_await turn_.lock();
    if (isOutdated()) co_await moveOn(std::nullopt);
    auto seen = current();
    auto changes = seen.draft->changes.part(std::exchange(seen.changes, SIZE_MAX));
    std::set<std::string> edited;
    const Named note = [&](const model::Node& named, model::EditOperation operation) {
        collectResolved(named, operation, edited);
    };
    co_await runtime_.slices.run(seen.view(), [&] {
        std::exception_ptr failure;
        try {
            return work(changes, note);
        } catch (const std::exception&) {
            failure = std::current_exception();
        }
        changes.truncate(0);
        std::rethrow_exception(failure);
    });
    if (draft_ != seen.draft) co_return;
    size_ = draft_->changes.size();
    for (auto& [path, conflict] : conflicts_) {
        if (edited.contains(path)) conflict.state = Conflict::State::Resolved;
    }
}

Task<std::shared_ptr<const OwnChanges>> Branch::changes() {
    const auto turn = co_await turn_.lock();
    if (!returned_.empty()) co_await moveOn(Resolution::RevertOnConflict);
    co_return co_await ownChanges();
}

Task<> Branch::update(Resolution resolution) {
    const auto turn = co_await turn_.lock();
    co_await moveOn(resolution);
}

Task<> Branch::park() {
    isParking_ = true;
    const std::shared_ptr<void> ends(this, [this](void*) { isParking_ = false; });
    const auto turn = co_await turn_.lock();
    const auto parking = draft_;
    auto own = co_await ownChanges();
    if (!parking || draft_ != parking) co_return;
    letGo();
    parked_ = std::move(own);
}

}  // namespace backplane::server
