#pragma once

#include <vector>

#include "model/edit/delta.hpp"
#include "ycontrol/routing/additions.hpp"
#include "ycontrol/routing/share.hpp"

namespace backplane::ycontrol {

/// The callbacks of several sub-agents, where one has a callback below another's.
struct Nesting {
    explicit Nesting(const std::vector<const Share*>& shares);

    std::unordered_set<const model::SchemaNode*> called;
    /// Those with a callback below them on a sub-agent that lacks their own, and those above.
    std::unordered_set<const model::SchemaNode*> divided;
};

struct PlanOptions {
    DeleteOrder deletes{};
    bool asMerges = false;  ///< A node that was written afresh counts as changed in place.
    /// The sub-agent takes backplane-bus. Edits without callbacks are then marked, not dropped.
    bool isExtended = true;
    const Additions* additions = nullptr;
    const Nesting* nesting = nullptr;
    /// Where the delta came from, unless it compares two trees. It must show the later state.
    model::ChangeSet* changes = nullptr;
    bool isBackward = false;
    bool isPaced = false;    ///< A large plan goes as edits-ahead.
    std::size_t places = 0;  ///< How many edits to note in Plan::places.
};

/// The edits that one sub-agent gets for one change, in the order in which they must run.
struct Plan {
    struct Place {
        std::string operation;
        std::string path;
        std::string keys;
    };

    static Plan ofChange(const model::Delta& delta, const Share& share, const PlanOptions& options);
    static Plan ofHooks(const model::Delta& delta, const Share& share, HookType type,
                        const PlanOptions& options);
    /// The whole share, as `load` edits or as calls of one kind of hook.
    static Plan ofLoad(const model::Node& root, const Share& share,
                       const PlanOptions& options = {});
    static Plan ofLoadHooks(const model::Node& root, const Share& share, HookType type,
                            const PlanOptions& options = {});
    /// True if the plan of that change would have an edit, or a call of that hook.
    static bool hasEdits(const model::Delta& delta, const Share& share);
    static bool hasHooks(const model::Delta& delta, const Share& share, HookType type);

    [[nodiscard]] bool empty() const { return size == 0; }
    /// Numbers and writes one more edit, about that node.
    void add(EditsAhead::Entry& edit, const model::Node& node, const PlanOptions& options);

    /// For StartTransaction::encodedEdits. If there are several, a paced sub-agent gets each ahead.
    std::vector<std::string> parts;
    std::uint32_t size = 0;
    std::vector<unsigned> waves;  ///< Those that its edits are in, in rising order.
    std::vector<Place> places;

private:
    const model::Node* last_ = nullptr;
    std::string lastOperation_;
};

/// The node with all of the share below it, or only with its own leafs.
[[nodiscard]] std::string subtreeXml(const model::Node& node, const Share& share, bool withMarks,
                                     bool deep = true);

}  // namespace backplane::ycontrol
