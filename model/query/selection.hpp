#pragma once

#include <string>
#include <utility>
#include <vector>

#include "model/query/xpath.hpp"
#include "model/tree/path.hpp"
#include "model/tree/picks.hpp"

namespace backplane::model {

/// What a subtree filter may still spend. Each of its elements that meets a node is one step.
class FilterBudget {
public:
    explicit FilterBudget(std::size_t steps) : steps_(steps) {}
    /// Throws resource-denied at the end.
    void spend(std::size_t steps);

private:
    std::size_t steps_;
    std::size_t spent_ = 0;
};

/// For an element of a filter: RFC 6241 sections 6.2.1 and 6.2.5.
[[nodiscard]] bool hasAnyNamespace(const Element& element);
[[nodiscard]] bool isContentMatch(const Element& element);

/// A subtree filter (RFC 6241 section 6) with its names resolved and its values parsed.
/// Siblings with one schema node are alternatives.
struct Selection {
    using Match = std::pair<const SchemaNode*, std::string>;

    const SchemaNode* schema = nullptr;
    bool whole = false;
    std::vector<Match> matches{};  ///< Children's values, or a leaf's own, that must all be there.
    std::vector<Selection> children{};
    std::vector<Match> beside{};  ///< At the top level: values of its siblings that must be there.
    std::shared_ptr<const Document> inside{};  ///< For anydata: the filter on its content.

    static Selection all(const Schema& schema) { return {&schema.root(), true}; }
    /// From the children of a <filter>. `root` may also be the parent of a notification.
    static Selection fromSubtree(const SchemaNode& root, const Element& filter);
    static Selection fromPath(const Schema& schema, const Path& path);
    /// At least everything that the expression reads or selects.
    static Selection covering(const XPath& xpath);

    /// Makes it select at least the instances of a path below its own node: all of a leaf, and of
    /// anything else that it exists. False if it did so already.
    bool include(std::span<const Step> steps);

    /// True if the expression is a path of names, with no predicates but key tests above `list`.
    /// Then covering() gives exactly the entries that it selects, each of them whole.
    [[nodiscard]] static bool isPlainAbove(const XPath& xpath, const SchemaNode& list);

    /// The values that it gives for every key, if it does.
    [[nodiscard]] std::optional<Keys> fixedKeys() const;
    /// The instances below `parent` that may match; found by key where the keys are given.
    [[nodiscard]] NodeSet candidates(const Node& parent) const;
    [[nodiscard]] static bool holds(const Node& node, const Match& match, const Visible& visible);
    [[nodiscard]] bool holdsAll(const Node& node, const Visible& visible) const;
    /// Adds what it selects at and below `node`, an instance of `schema`.
    void pick(const Node& node, const Visible& visible, Picks& picks, FilterBudget& budget) const;
};

}  // namespace backplane::model
