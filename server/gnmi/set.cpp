// Set (section 3.4 of the specification), and the commit-confirmed extension.

#include <algorithm>

#include "model/edit/settle.hpp"
#include "server/gnmi/edits.hpp"

namespace backplane::server::gnmi {
namespace {

using Asked = gnmi_ext::Commit;
using model::EditOperation;
using wire::UpdateResult;

constexpr std::uint32_t defaultRollbackSeconds = 600;

std::uint32_t secondsOf(const google::protobuf::Duration& duration) {
    const auto seconds =
        std::min<std::int64_t>(duration.seconds(), INT32_MAX) + (duration.nanos() > 0 ? 1 : 0);
    if (seconds <= 0)
        throw Refusal(Code::InvalidArgument, "rollback_duration must be more than zero");
    return std::uint32_t(seconds);
}

Confirmation confirmationOf(const Exchange& exchange, const Asked& commit, bool hasEdits) {
    const auto& id = commit.id();
    if (id.empty() || commit.action_case() == Asked::ACTION_NOT_SET)
        throw Refusal(Code::InvalidArgument, "the commit extension needs an id and an action");
    if (exchange.service.versionOf(Target::Running).isUnconfirmed == commit.has_commit())
        throw Refusal(Code::FailedPrecondition, commit.has_commit()
                                                    ? "another commit waits for its confirmation"
                                                    : "no commit waits for a confirmation");
    if (commit.has_commit()) {
        const auto& asked = commit.commit();
        return {{{asked.has_rollback_duration() ? secondsOf(asked.rollback_duration())
                                                : defaultRollbackSeconds,
                  id}}};
    }
    if (hasEdits)
        throw Refusal(Code::InvalidArgument,
                      "a commit that waits for its confirmation cannot be amended");
    if (!commit.has_set_rollback_duration()) return {std::nullopt, id};
    return {{{secondsOf(commit.set_rollback_duration().rollback_duration()), id}}, id};
}

void applyAll(const wire::SetRequest& request, const model::Schema& schema, Edits& edits) {
    const auto resolved = [&](const wire::Path& path) {
        Paths paths;
        paths.add(schema, request.prefix(), path);
        return paths;
    };
    for (const auto& path : request.delete_()) edits.remove(resolved(path));
    for (const auto& update : request.replace())
        edits.write(resolved(update.path()), update.val(), EditOperation::Replace);
    for (const auto& update : request.update())
        edits.write(resolved(update.path()), update.val(), EditOperation::Merge);
}

std::string responseTo(const wire::SetRequest& request) {
    wire::SetResponse response;
    const auto add = [&](const wire::Path& path, UpdateResult::Operation operation) {
        base::breathe();
        auto& result = *response.add_response();
        *result.mutable_path() = path;
        result.set_op(operation);
    };
    if (request.has_prefix()) *response.mutable_prefix() = request.prefix();
    for (const auto& path : request.delete_()) add(path, UpdateResult::DELETE);
    for (const auto& update : request.replace()) add(update.path(), UpdateResult::REPLACE);
    for (const auto& update : request.update()) add(update.path(), UpdateResult::UPDATE);
    response.set_timestamp(timestampOf(base::now()));
    return response.SerializeAsString();
}

}  // namespace

Task<> set(Exchange& exchange) {
    wire::SetRequest request;
    const bool hasRequest = co_await exchange.receive(request);
    if (!hasRequest) throw Refusal(Code::InvalidArgument, "Set needs a request");
    if (!request.union_replace().empty())
        throw Refusal(Code::Unimplemented, "union_replace is not supported; use replace");
    exchange.requireRight("/ietf-netconf:edit-config");
    const auto& options = exchange.telemetry.options;
    const auto* extension = extensionOf(request.extension(), gnmi_ext::Extension::kCommit);
    const auto& commit = extension != nullptr ? extension->commit() : Asked::default_instance();
    EditRunning goal;
    if (extension != nullptr) {
        exchange.requireRight(commit.has_cancel() ? "/ietf-netconf:cancel-commit"
                                                  : "/ietf-netconf:commit");
        goal.confirmation = confirmationOf(
            exchange, commit,
            request.delete__size() + request.replace_size() + request.update_size() != 0);
    }
    if (options.withStartup && (extension == nullptr || commit.has_confirm()))
        goal.startup = EditRunning::Startup::Follows;
    goal.edit.apply = [&](model::ChangeSet& changes, model::EditOptions how) {
        how.refusesAttributes = true;
        const auto permissions = exchange.service.permissionsOf(exchange.client);
        Edits edits(changes, how, *permissions, permissions->requestLimits(options.maxDepth));
        applyAll(request, *changes.tree().schema, edits);
        model::settle(changes, 0);
    };
    const auto& client = exchange.client;
    Write write{client, std::move(goal)};
    auto writing = commit.has_cancel() ? exchange.sessionService.cancelCommit(client, commit.id())
                                       : exchange.service.write(std::move(write));
    co_await writing;
    co_await exchange.inSlices([&] { exchange.call->write(responseTo(request)); });
}

}  // namespace backplane::server::gnmi
