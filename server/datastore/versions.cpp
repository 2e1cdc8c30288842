#include "server/datastore/versions.hpp"

#include <algorithm>

namespace backplane::server {

model::View Snapshot::view() const {
    return draft ? draft->changes.part(0, changes).viewOn(*version) : model::View{*version};
}

Versions::~Versions() {
    isTidying_ = true;
    dropped_.clear();
    for (const auto& draft : commits_) draft->changes.commit();
    commits_.clear();
}

Snapshot Versions::latest() {
    const auto pin = pinned_.insert(version_);
    return {tree_, {&*pin, [this, pin](const std::uint64_t*) {
                        pinned_.erase(pin);
                        tidyLater();
                    }}};
}

Snapshot Versions::draftOn(Snapshot snapshot) {
    const auto drop = [this](Draft* dropped) {
        std::unique_ptr<Draft> draft(dropped);
        if (draft->changes.size() != 0) dropped_.push_back(std::move(draft));
        tidyLater();
    };
    snapshot.draft = {new Draft{snapshot, {*snapshot.tree, model::ChangeSet::Shared{}}}, drop};
    return snapshot;
}

bool Versions::catchUp(Snapshot& snapshot, const model::Footprint& footprint) {
    const auto missed = std::ptrdiff_t(version_ - *snapshot.version);
    if (missed == 0) return true;
    if (std::any_of(commits_.end() - missed, commits_.end(),
                    [&](const auto& commit) { return commit->footprint.conflictsWith(footprint); }))
        return false;
    snapshot.version = latest().version;
    return true;
}

std::uint64_t Versions::bytesSince(const Snapshot& snapshot) const {
    const auto missed = commitsSince(snapshot);
    return missed == 0 ? 0 : bytes_ - commits_[commits_.size() - missed]->bytesBefore;
}

void Versions::commit(std::shared_ptr<Draft> draft, std::size_t bytes) {
    commits_.push_back(std::move(draft));
    commits_.back()->changes.publish(++version_);
    commits_.back()->bytesBefore = std::exchange(bytes_, bytes_ + bytes);
    commits_.back()->base.version.reset();
    tidyLater();
}

void Versions::replace(TreePtr tree) {
    auto last = draft().draft;
    last->footprint.holdEverything();
    commit(std::move(last), 0);
    tree_ = std::move(tree);
}

bool Versions::canRetire() const {
    return !commits_.empty() && (pinned_.empty() || *pinned_.begin() + commits_.size() > version_);
}

void Versions::tidyLater() {
    if ((dropped_.empty() && !canRetire()) || std::exchange(isTidying_, true)) return;
    runtime_.loop.post([this] { runtime_.tasks.spawn(tidy()); });
}

Task<> Versions::tidy() {
    co_await runtime_.slices.run({}, [this] {
        while (!dropped_.empty() || canRetire()) {
            if (!std::exchange(dropped_, {}).empty()) continue;
            commits_.front()->changes.commit();
            const auto retired = std::move(commits_.front());
            commits_.pop_front();
        }
    });
    isTidying_ = false;
}

}  // namespace backplane::server
