#pragma once

#include "model/edit/editor.hpp"
#include "server/datastore/own_changes.hpp"
#include "server/datastore/versions.hpp"

namespace backplane::server {

/// A private candidate: a draft on the version of running from which it was made or last updated.
/// One that falls too far behind is parked: it lets go of that version, keeps only its changes,
/// and is updated at its next use.
class Branch {
public:
    Branch(Runtime& runtime, Versions& versions)
        : runtime_(runtime), versions_(versions), turn_(runtime.loop) {}

    /// Notes a node that an edit names.
    using Named = std::function<void(const model::Node& named, model::EditOperation operation)>;

    /// Throws the conflicts of one that was parked.
    Task<Snapshot> view();
    /// The work gets a change set for its own changes, which go if it throws. To edit a node again
    /// resolves its conflict, so the work reports each node that it names.
    Task<> edit(std::function<void(model::ChangeSet&, const Named&)> work);
    /// The client has been told of these, and may resolve them.
    void noteConflicts(const Conflicts& found);
    Task<std::shared_ptr<const OwnChanges>> changes();
    Task<> update(Resolution resolution);
    /// Back to where it was made or last updated.
    void discard();
    /// Its next use starts from running.
    void reset();
    /// Those changes are in running now. They are kept for as long as that may be undone.
    void noteCommit(std::shared_ptr<const OwnChanges> own, bool needsConfirming);
    /// A confirmed commit has ended. If it was undone, its changes come back at the next use.
    void settle(bool isUndone);
    [[nodiscard]] bool mayHaveChanges() const;
    [[nodiscard]] bool isFarBehind() const;
    Task<> park();

private:
    [[nodiscard]] Snapshot current() const;
    void letGo();
    [[nodiscard]] bool isOutdated() const;
    void collectResolved(const model::Node& named, model::EditOperation operation,
                         std::set<std::string>& paths) const;
    Task<std::shared_ptr<const OwnChanges>> ownChanges();
    /// Without a resolution, the candidate's side is kept, and the conflicts are carried along.
    Task<> moveOn(std::optional<Resolution> resolution);

    Runtime& runtime_;
    Versions& versions_;
    Mutex turn_;
    std::shared_ptr<Draft> draft_;
    std::size_t size_ = 0;
    std::shared_ptr<const OwnChanges> parked_;
    Conflicts conflicts_;
    std::vector<std::shared_ptr<const OwnChanges>> unconfirmed_;
    std::vector<std::shared_ptr<const OwnChanges>> returned_;
    bool isParking_ = false;
};

/// False if a few changes undo each other.
[[nodiscard]] bool mayHaveChanges(const Snapshot& candidate);

}  // namespace backplane::server
