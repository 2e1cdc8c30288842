#pragma once

#include <set>

#include "server/datastore/config_text.hpp"
#include "server/runtime/runtime.hpp"

namespace backplane::server {

struct Draft;

/// One state of a datastore, which stays as it is for as long as a copy of this lives.
struct Snapshot {
    [[nodiscard]] model::View view() const;

    std::shared_ptr<model::Tree> tree;
    std::shared_ptr<const std::uint64_t> version;
    std::shared_ptr<Draft> draft{};  ///< If any, its first `changes` lie on top.
    std::size_t changes = SIZE_MAX;
};

/// Changes on top of a version of running, which only their own views see.
struct Draft {
    Snapshot base;
    model::ChangeSet changes;
    model::Footprint footprint{};
    std::uint64_t bytesBefore = 0;  ///< Of all commits before it, once it is one.
};

/// Running's commits. A commit takes no time, and what it replaced goes when no snapshot has it.
class Versions {
public:
    Versions(Runtime& runtime, TreePtr tree) : runtime_(runtime), tree_(std::move(tree)) {}
    Versions(const Versions&) = delete;
    Versions& operator=(const Versions&) = delete;
    ~Versions();

    /// In the view that holds outside any scope, it shows the last commit.
    [[nodiscard]] const model::Tree& tree() const { return *tree_; }
    [[nodiscard]] Snapshot latest();
    /// A snapshot with a new, empty draft. What is not committed is undone in the background.
    [[nodiscard]] Snapshot draft() { return draftOn(latest()); }
    [[nodiscard]] Snapshot draftOn(Snapshot snapshot);
    [[nodiscard]] std::uint64_t commitsSince(const Snapshot& snapshot) const {
        return version_ - *snapshot.version;
    }
    /// The size of those commits, all of which the snapshot keeps in memory.
    [[nodiscard]] std::uint64_t bytesSince(const Snapshot& snapshot) const;
    /// Moves a snapshot to the last commit, unless one on the way conflicts with the footprint.
    bool catchUp(Snapshot& snapshot, const model::Footprint& footprint);
    void commit(std::shared_ptr<Draft> draft, std::size_t bytes);
    /// Starts anew, with a commit that conflicts with everything.
    void replace(TreePtr tree);

private:
    void tidyLater();
    [[nodiscard]] bool canRetire() const;
    Task<> tidy();

    Runtime& runtime_;
    std::shared_ptr<model::Tree> tree_;
    std::uint64_t version_ = 0;
    std::uint64_t bytes_ = 0;
    std::multiset<std::uint64_t> pinned_;
    std::deque<std::shared_ptr<Draft>> commits_;  ///< The last ones, not yet part of every view.
    std::vector<std::unique_ptr<Draft>> dropped_;
    bool isTidying_ = false;
};

}  // namespace backplane::server
