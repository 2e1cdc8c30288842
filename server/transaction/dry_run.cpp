#include "server/transaction/dry_run.hpp"

#include <algorithm>

namespace backplane::server {

void DryRunReport::addPlan(const std::string& subsystem, const ycontrol::Plan& plan,
                           const model::Schema& schema, const Permissions& permissions) {
    auto& entry = previews.emplace_back(Preview{subsystem, {}, "absent"});
    for (const auto& edit : std::span(plan.places).first(std::min(plan.places.size(), maxEdits))) {
        const auto keys = model::Document::fromXmlFragment(edit.keys);
        auto path = ycontrol::pathFromKeys(ycontrol::resolveCallbackPath(schema, edit.path),
                                           {"", &keys.root()});
        if (path.target()->isPassword()) path.steps.back() = {path.target()};
        if (permissions.canRead(path)) entry.edits.emplace_back(edit.operation, path.text());
    }
}

void DryRunReport::addVerdicts(const Phases& phases, const Permissions& permissions) {
    for (const auto& member : phases.members()) {
        auto& entry = *std::ranges::find(previews, member.subsystem->id, &Preview::subsystem);
        entry.verdict = member.refusal ? "refused" : "accepted";
        entry.refusal = member.refusal;
        if (entry.refusal) permissions.redact(*entry.refusal);
    }
}

}  // namespace backplane::server
