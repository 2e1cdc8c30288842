#include "server/history/history.hpp"

#include <algorithm>

#include "base/escape.hpp"
#include "base/log.hpp"
#include "server/datastore/stored_states.hpp"
#include "server/history/change_list.hpp"
#include "server/transaction/dry_run.hpp"

namespace backplane::server {
namespace {

using base::Error;
using base::xmlElement;
using base::xmlLeaf;
using model::Node;

}  // namespace

History::History(Runtime& runtime, const Options& options, Store& store, Datastore& datastore,
                 AccessControl& access, ConfirmedCommits& commits, Caller& caller,
                 Builtins& builtins)
    : runtime_(runtime),
      options_(options),
      store_(store),
      datastore_(datastore),
      access_(access),
      commits_(commits),
      caller_(caller),
      builtins_(builtins) {
    builtins_.providers["/backplane-server:history"] = [this](const model::Selection& selection,
                                                              const Client&) {
        auto first = selection.whole ? 0 : store_.lastCommit() + 1;
        for (const auto& child : selection.children) {
            const auto keys = child.fixedKeys();
            if (child.schema->kind == model::Kind::List)
                first = std::min(first,
                                 keys ? std::int64_t(base::toNumber((*keys)[0]).value_or(0)) : 0);
        }
        auto out = xmlLeaf("last-commit", std::to_string(store_.lastCommit()));
        store_.listCommits(first, [&](std::int64_t id, std::string_view info) {
            out += fmt::format("<commit><id>{}</id>{}</commit>", id, info);
        });
        return out;
    };
    builtins_.handlers["/backplane-server:show-commit"] =
        [this](const Client& client, const Node& input) { return showCommit(client, input); };
    builtins_.handlers["/backplane-server:show-candidate"] =
        [this](const Client& client, const Node&) { return showCandidate(client); };
    builtins_.handlers["/backplane-server:rollback"] =
        [this](const Client& client, const Node& input) { return rollBack(client, input); };
    builtins_.handlers["/backplane-server:dry-run"] =
        [this](const Client& client, const Node& input) { return dryRun(client, input); };
}

/// `spare` is how far before the oldest commit the id may lie.
std::int64_t History::commitIdOf(const std::string& text, std::int64_t spare) {
    const auto id =
        std::int64_t(std::min<std::uint64_t>(base::toNumber(text).value_or(0), INT64_MAX));
    const auto first = store_.firstCommit();
    if (id >= first - spare && id <= store_.lastCommit()) return id;
    throw Error(ErrorTag::InvalidValue,
                first > store_.lastCommit()
                    ? "the history is empty"
                    : fmt::format("there is no commit {}; the history holds {} to {}", text, first,
                                  store_.lastCommit()));
}

Task<std::string> History::showCommit(const Client& client, const Node& input) {
    const auto permissions = access_.of(client);
    const auto entry = model::Path::parse(
        datastore_.schema(),
        fmt::format("/backplane-server:history/commit[id='{}']", input.childValue("id")));
    if (!permissions->canRead(entry))
        throw Error(ErrorTag::AccessDenied,
                    fmt::format("user {} lacks read access to /history", client.user));
    const auto schema = datastore_.schemaPtr();
    const auto id = commitIdOf(input.childValue("id"), 0);
    const auto commits = co_await store_.commits(id, id);
    std::string list;
    co_await runtime_.slices.run({}, [&] { list = listChanges(*schema, permissions, commits[0]); });
    co_return list;
}

Task<std::string> History::showCandidate(const Client& client) {
    caller_.requireExec(client,
                        model::Path::parse(datastore_.schema(), "/ietf-netconf:get-config"));
    const auto candidate = co_await datastore_.candidateOf(client);
    const auto permissions = access_.of(client);
    std::string list;
    co_await runtime_.slices.run(candidate.view(), [&] {
        auto changes = candidate.draft->changes.part(0, candidate.changes);
        Store::Commit commit{.redo = model::Delta::forward(changes).toEdit()};
        commit.undo = model::Delta::backward(changes).toEdit();
        list = listChanges(*candidate.tree->schema, permissions, commit);
    });
    co_return list;
}

/// Call it while no other write is open.
Task<> History::readUndo(std::string id, Edit& undo) {
    auto commits = co_await store_.commits(commitIdOf(id, 1) + 1, store_.lastCommit());
    undo = undoOf(std::move(commits));
}

Task<std::string> History::rollBack(const Client& client, const Node& input) {
    const auto& id = input.childValue("id");
    std::ignore = commitIdOf(id, 1);
    Edit undo;
    EditRunning goal{Edit::deferred(undo), input.child("comment") != nullptr
                                               ? input.childValue("comment")
                                               : "rollback to commit " + id};
    goal.confirmation = confirmationFrom([&](const char* leaf) {
        return input.child(leaf) != nullptr ? std::optional(input.childValue(leaf)) : std::nullopt;
    });
    Write request{client, std::move(goal)};
    request.isAlone = true;
    request.prepare = [&] { return readUndo(id, undo); };
    co_await commits_.write(std::move(request));
    co_return "";
}

Task<std::string> History::dryRun(const Client& client, const Node& input) {
    const auto requireExec = [&](const char* operation) {
        caller_.requireExec(client, model::Path::parse(datastore_.schema(), operation));
    };
    const auto permissions = access_.of(client);
    DryRunReport result;
    DryRun goal{&result};
    std::optional<model::Document> config;
    Edit undo;
    const auto* id = input.child("rollback");
    if (id != nullptr) {
        requireExec("/backplane-server:rollback");
        goal.instead = Edit::deferred(undo);
    } else if (const auto* text = input.child("config")) {
        requireExec("/ietf-netconf:edit-config");
        co_await runtime_.slices.run({}, [&] {
            config = model::Document::fromXml(
                fmt::format(R"(<config xmlns="{0}" xmlns:nc="{0}">{1}</config>)", model::netconfNs,
                            text->value()),
                permissions->requestLimits(options_.maxDepth));
        });
        goal.instead = Edit::from(config.value().root(), input.child("replace") != nullptr
                                                             ? model::EditOperation::Replace
                                                             : model::EditOperation::Merge);
    }
    const bool listsChanges = goal.instead.has_value();
    Write request{client, std::move(goal), id != nullptr};
    if (id != nullptr) request.prepare = [&] { return readUndo(std::string(id->value()), undo); };
    co_await commits_.write(std::move(request));
    std::ranges::sort(result.previews, {}, &Preview::subsystem);
    std::string out;
    const auto schema = datastore_.schemaPtr();
    if (listsChanges)
        co_await runtime_.slices.run(
            {}, [&] { out = listChanges(*schema, permissions, result.change); });
    for (const auto& preview : result.previews) {
        auto content = xmlLeaf("id", preview.subsystem) + xmlLeaf("verdict", preview.verdict);
        if (preview.refusal) content += xmlLeaf("reason", preview.refusal->describe());
        for (const auto& [operation, path] : preview.edits)
            content += xmlElement("edit", xmlLeaf("operation", operation) + xmlLeaf("path", path));
        out += xmlElement("subsystem", content);
    }
    for (const auto& warning : result.warnings) out += xmlLeaf("warning", warning);
    co_return out;
}

}  // namespace backplane::server
