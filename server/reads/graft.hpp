#pragma once

#include <unordered_map>
#include <unordered_set>

#include "model/edit/change_set.hpp"

namespace backplane::server {

/// Puts what one read gathers into a draft on running, so that the two are filtered and printed as
/// one tree with no copy of either. Use it in that draft's view.
class Graft {
public:
    explicit Graft(model::ChangeSet& changes) : changes_(changes) {}

    /// Links a child, or merges it into the node with its keys, which is then returned. A reported
    /// value takes the place of running's; of two reported values the first stays. With `mayRepeat`
    /// it is linked in any case.
    model::Node& add(model::Node& parent, model::NodePtr child, bool mayRepeat = false);
    /// False for state of which nothing has been added yet. One report may repeat a value there.
    [[nodiscard]] static bool hasReported(const model::Node& parent,
                                          const model::SchemaNode& child);
    /// Takes a node out of this read.
    void remove(model::Node& node);
    /// True for what was added, and for what running has of that and of the way to it.
    [[nodiscard]] bool isReported(const model::Node& node) const {
        return confirmed_.contains(&node) || (node.isExplicit() && node.isUncommitted());
    }
    /// The children of a node of running at or below which something was added.
    [[nodiscard]] std::vector<model::Node*> reportedIn(const model::Node& parent) const;
    /// What a sub-agent said of where a node came from.
    void setOrigin(const model::Node& node, std::string name) {
        origins_.emplace(&node, std::move(name));
    }
    /// An identity of ietf-origin, for a configuration node. `isApplied` says that running's own
    /// node is in use.
    [[nodiscard]] std::string_view originOf(const model::Node& node, bool isApplied) const;

private:
    /// False if it was known already.
    bool confirm(model::Node& node);

    model::ChangeSet& changes_;
    std::unordered_map<const model::Node*, std::string> origins_;
    std::unordered_set<const model::Node*>
        confirmed_;  ///< Nodes of running that were reported too.
    std::unordered_map<const model::Node*, std::vector<model::Node*>> reportedIn_;
};

}  // namespace backplane::server
