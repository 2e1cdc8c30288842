#include "server/service/write.hpp"

#include "base/text.hpp"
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

Edit Edit::nothing() {
    return {[](model::ChangeSet&, const model::EditOptions&) {}};
}

Edit Edit::deferred(const Edit& edit) {
    return {[&edit](model::ChangeSet& changes, const model::EditOptions& options) {
        edit.apply(changes, options);
    }};
}

std::optional<Confirmation> confirmationFrom(
    const std::function<std::optional<std::string>(const char* leaf)>& valueOf) {
    Confirmation found{std::nullopt, valueOf("persist-id")};
    if (const auto timeout = valueOf("confirm-timeout")) {
        found.confirmed = {std::uint32_t(base::toNumber(*timeout).value_or(0)), valueOf("persist")};
    } else if (valueOf("persist")) {
        throw base::Error(ErrorTag::MissingElement, "persist goes with confirm-timeout")
            .with("bad-element", "confirm-timeout");
    }
    return found.confirmed || found.persistId ? std::optional(found) : std::nullopt;
}

Target Write::target() const {
    if (const auto* validate = std::get_if<Validate>(&goal)) return validate->target;
    if (is<DryRun>() && edit() != nullptr) return Target::Running;
    const auto* test = std::get_if<TestEdit>(&goal);
    const bool isCandidate =
        test != nullptr ? test->on == TestEdit::On::Candidate : is<EditCandidate, Commit, DryRun>();
    return isCandidate ? Target::Candidate : Target::Running;
}

const Edit* Write::edit() const {
    if (const auto* trial = std::get_if<DryRun>(&goal))
        return trial->instead ? &*trial->instead : nullptr;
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
