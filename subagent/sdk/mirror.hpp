#pragma once

#include <span>

#include "model/edit/change_set.hpp"
#include "subagent/sdk/request_state.hpp"
#include "ycontrol/routing/plan.hpp"

namespace backplane::sil {

/// Edits do not say which of their values are defaults, so the values decide.
[[nodiscard]] bool isMoreThanDefaults(const model::Node& node);

/// What this sub-agent has committed. Undo and the replay of differences are derived from it.
class Mirror {
public:
    explicit Mirror(model::SchemaPtr schema)
        : tree_(std::make_unique<model::Tree>(std::move(schema), model::Tree::Unchecked{})) {}

    /// What of it is configuration under another schema.
    [[nodiscard]] Mirror under(model::SchemaPtr schema) const;
    void record(std::span<const EditPtr> edits, const ycontrol::Share& share);
    /// The same, but it takes the values out of edits that nobody else holds.
    void consume(std::span<const EditPtr> edits, const ycontrol::Share& share);
    /// The edits that would undo these, had they been recorded.
    [[nodiscard]] ycontrol::Plan reverse(std::span<const EditPtr> edits,
                                         const ycontrol::Share& share,
                                         ycontrol::DeleteOrder deleteOrder);
    /// The edits that lead from here to `wanted`, which has the same schema.
    [[nodiscard]] ycontrol::Plan differences(const Mirror& wanted, const ycontrol::Share& share,
                                             ycontrol::DeleteOrder deleteOrder) const;
    [[nodiscard]] const model::Tree& tree() const { return *tree_; }
    [[nodiscard]] bool empty() const { return tree_->root.runs().empty(); }
    [[nodiscard]] bool holdsMoreThanDefaults() const;

private:
    std::unique_ptr<model::Tree> tree_;
};

}  // namespace backplane::sil
