#include "server/service/write.hpp"

#include "model/edit/settle.hpp"

namespace backplane::server {

Edit Edit::from(const model::Element& config, model::EditOperation operation) {
    return {[&config, operation](model::ChangeSet& changes, const model::EditOptions& options) {
        model::Editor(changes, options).apply(config, operation);
        model::settle(changes, 0, options.report);
    }};
}

Edit Edit::whole(const model::Element& config) {
    return {[&config](model::ChangeSet& changes, model::EditOptions options) {
        options.isWhole = true;
        from(config, model::EditOperation::Replace).apply(changes, options);
    }};
}

Target Write::target() const {
    if (const auto* validate = std::get_if<Validate>(&goal)) return validate->target;
    const auto* test = std::get_if<TestEdit>(&goal);
    const bool isCandidate =
        test != nullptr ? test->on == TestEdit::On::Candidate : is<EditCandidate, Commit, DryRun>();
    return isCandidate ? Target::Candidate : Target::Running;
}

const Edit* Write::edit() const {
    return std::visit(
        [](const auto& chosen) -> const Edit* {
            if constexpr (requires { chosen.edit; }) return &chosen.edit;
            return nullptr;
        },
        goal);
}

const Confirmation* Write::confirmation() const {
    const auto* direct = std::get_if<EditRunning>(&goal);
    if (direct != nullptr && direct->confirmation) return &*direct->confirmation;
    return std::get_if<Commit>(&goal);
}

std::string Write::comment() const {
    return std::visit(
        [](const auto& chosen) -> std::string {
            if constexpr (requires { chosen.comment; }) return chosen.comment;
            return "";
        },
        goal);
}

}  // namespace backplane::server
