#pragma once

#include <span>

#include "model/edit/change_set.hpp"
#include "subagent/sdk/request_state.hpp"
#include "ycontrol/routing/share.hpp"

namespace backplane::sil {

/// What this sub-agent has committed. Undo and the replay of differences are derived from it.
class Mirror {
public:
    explicit Mirror(model::SchemaPtr schema)
        : tree_(std::make_unique<model::Tree>(std::move(schema))) {}

    /// Carries over what fits another schema. The rest can come back with the next one, as long as
    /// nothing is recorded: the server may have been started with the wrong modules.
    void rebind(model::SchemaPtr schema);
    void record(std::span<const EditPtr> edits, const ycontrol::Share& share);
    /// The edits that would undo these, had they been recorded.
    [[nodiscard]] std::vector<ycontrol::Edit> reverse(std::span<const EditPtr> edits,
                                                      const ycontrol::Share& share,
                                                      bool reverseDeletes);
    /// The edits that lead from here to what a replay holds.
    [[nodiscard]] std::vector<ycontrol::Edit> differences(std::span<const EditPtr> loads,
                                                          const ycontrol::Share& share,
                                                          bool reverseDeletes) const;
    [[nodiscard]] bool empty() const { return tree_->root.runs().empty(); }
    [[nodiscard]] bool holdsMoreThanDefaults() const;

private:
    std::unique_ptr<model::Tree> tree_;
    std::string unabridged_;  ///< The XML of a tree that did not all fit.
};

}  // namespace backplane::sil
