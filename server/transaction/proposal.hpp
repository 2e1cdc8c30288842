#pragma once

#include "server/bus/subsystem.hpp"
#include "server/datastore/locks.hpp"

namespace backplane::server {

/// Thrown where a write must be undone and tried again. Its client only waits.
struct Again {
    SubsystemPtr awaited{};  ///< A card whose replay must end first.
};

/// Work that has had to start anew this often runs alone.
constexpr unsigned triesBesideOthers = 4;

/// The changes of one try at a write, with its claim on data and cards: guarantee 6.
///
/// It is made on a snapshot, and notes what it reads and writes. No card hears of it before its
/// claim is granted and no commit since the snapshot conflicts with it. From then on it commutes
/// with every other open write, so the order of their commits is a serial order.
class Proposal {
public:
    /// A candidate's own changes are not among its changes, until widen().
    Proposal(Runtime& runtime, Datastore& datastore, Turns::Ticket& ticket, Snapshot base,
             bool changesRunning);
    Proposal(const Proposal&) = delete;
    Proposal& operator=(const Proposal&) = delete;
    ~Proposal();

    [[nodiscard]] const model::Tree& tree() const { return *snapshot_.tree; }
    [[nodiscard]] model::ChangeSet& changes() { return changes_; }
    /// The changes from running on, those of a candidate included.
    [[nodiscard]] model::ChangeSet& allChanges() const { return snapshot_.draft->changes; }
    [[nodiscard]] const model::Footprint& footprint() const { return snapshot_.draft->footprint; }
    /// Moves it to the last commit. False if one on the way conflicts with it.
    bool catchUp() { return datastore_.catchUp(snapshot_); }
    void widen() { changes_ = snapshot_.draft->changes; }

    /// Runs work in slices, on what is proposed. The outcome of the write depends on what it reads.
    Task<> decide(std::function<void()> work);
    /// The same for work that only describes the change.
    Task<> describe(std::function<void()> work);
    /// Short work, at once. What it reads counts as in decide().
    void look(bool proposed, const std::function<void(const model::Tree&)>& read);

    /// Adds to the next claim.
    void want(const SubsystemPtr& card);
    void wantConfirmation() { wanted_.merge(Turns::confirmation()); }
    void wantEverything() { snapshot_.draft->footprint.holdEverything(); }
    /// Waits for all that it has read, written and wanted. Throws Again if that has changed, or if
    /// it would have to wait while it `isUnderWay` on the cards.
    Task<> claim(bool isUnderWay);

    /// Throws Again if the candidate has been made anew meanwhile.
    void keepInCandidate();
    /// `bytes` is the size of its commit.
    void keepInRunning(std::size_t bytes);
    /// For one that changes nothing: writes that have yet to claim what it has read start again.
    void keepReads();
    /// Undoes what was not kept.
    Task<> drop();

private:
    [[nodiscard]] model::View trackedView(bool proposed) const;

    Runtime& runtime_;
    Datastore& datastore_;
    Turns::Ticket& ticket_;
    Snapshot snapshot_;
    bool changesRunning_;
    bool isOnCandidate_;
    std::optional<model::ChangeSet> unkept_;  ///< What it has added to the candidate's changes.
    model::ChangeSet changes_;
    model::Footprint wanted_;
    std::vector<SubsystemPtr> cards_;
    std::size_t cardsHeld_ = 0;
};

}  // namespace backplane::server
