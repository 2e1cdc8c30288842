#pragma once

#include "model/edit/delta.hpp"
#include "ycontrol/routing/share.hpp"

namespace backplane::ycontrol {

/// Knows what a callback's value covers: its subtree with defaults, down to the next registered
/// callback or the edge of the share.
class Coverage {
public:
    /// `withMarks` is for a sub-agent that takes backplane-bus.
    explicit Coverage(const Share& share, bool withMarks = false)
        : share_(share), withMarks_(withMarks) {}

    /// True if the child is part of its parent's value.
    [[nodiscard]] bool covers(const model::Node& child) const;
    /// False for a container without presence that has nothing in its value.
    [[nodiscard]] bool hasValue(const model::Node& node) const;
    /// The same, counting what lies under other callbacks too.
    [[nodiscard]] bool exists(const model::Node& node) const;
    /// True if a configuration has something for this share in particular: an entry that its
    /// scopes take; without scopes, any entry; and only where it has no list, any written node.
    [[nodiscard]] bool holdsOwnData(const model::Node& root) const;
    /// True if the node came, went or moved, or its value changed.
    [[nodiscard]] bool differs(const model::Delta& delta) const;

    [[nodiscard]] std::string xml(const model::Node& node) const;
    /// The keys, and only those children that changed and still exist.
    [[nodiscard]] std::string changedXml(const model::Delta& delta) const;
    /// Says where a user-ordered entry stands among the share's entries.
    [[nodiscard]] std::optional<EditVars> placement(const model::Delta& delta) const;
    /// The children of a change, such that each placed entry follows the one that it names.
    [[nodiscard]] std::vector<const model::Delta*> ordered(const model::Delta& delta) const;

private:
    /// True if a callback gets something written at or below the node.
    [[nodiscard]] bool reaches(const model::Node& node) const;
    void open(std::string& out, const model::Node& node, const model::Module* context) const;
    void append(std::string& out, const model::Node& node, const model::Module* context) const;
    void appendChanged(std::string& out, const model::Delta& delta,
                       const model::Module* context) const;

    const Share& share_;
    bool withMarks_;
};

[[nodiscard]] bool isUserMove(const model::Delta& delta);

}  // namespace backplane::ycontrol
