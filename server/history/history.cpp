#include "server/history/history.hpp"

#include <algorithm>

#include "base/escape.hpp"
#include "base/log.hpp"
#include "model/tree/bind.hpp"
#include "server/calls/caller.hpp"

namespace backplane::server {
namespace {

using model::Error;
using model::Node;
using model::xmlElement;
using model::xmlLeaf;

constexpr std::size_t maxShownChanges = 10'000;

std::string microseconds(const char* name, ycontrol::Duration duration) {
    return fmt::format("<{0}>{1}</{0}>", name,
                       std::chrono::duration_cast<std::chrono::microseconds>(duration).count());
}

Task<> fold(Core& core) {
    // The client gets its reply first.
    co_await core.tasks.sleep({});
    if (core.store.wantsFold()) core.store.fold(configText(core.datastore.running()));
}

void publishChange(Core& core, const Client& client, const char* datastore,
                   const std::vector<Touched>& touched) {
    auto content = changedBy(client) + xmlLeaf("datastore", datastore);
    for (const auto& [operation, path] : touched) {
        content += xmlElement(
            "edit", (path != "/" ? xmlLeaf("target", path) : "") + xmlLeaf("operation", operation));
    }
    core.events.publish("ietf-netconf-notifications", "netconf-config-change", std::move(content));
}

/// Lists a commit leaf by leaf, from the edit that made it and the edit that undoes it.
class ChangeList {
public:
    ChangeList(const model::Schema& schema, PermissionsPtr permissions, const Store::Commit& commit)
        : permissions_(std::move(permissions)) {
        const Node root(schema.root(), nullptr);
        collect(root, model::Document::fromXmlFragment(commit.redo).root(), &Change::after);
        collect(root, model::Document::fromXmlFragment(commit.undo).root(), &Change::before);
    }

    [[nodiscard]] std::string xml() const {
        std::string out;
        std::size_t shown = 0;
        for (const auto& change : changes_) {
            const bool isMove = change.before == change.after && !change.isSecret;
            if (isMove && !change.isPlaced) continue;
            if (++shown > maxShownChanges) return out + "<truncated/>";
            const char* operation = isMove           ? "move"
                                    : !change.before ? "create"
                                    : !change.after  ? "delete"
                                                     : "replace";
            const auto value = [&](const char* name, const std::optional<std::string>& text) {
                return text && change.isLeaf ? xmlLeaf(name, *text) : "";
            };
            out += xmlElement("change",
                              xmlLeaf("operation", operation) + xmlLeaf("path", change.path) +
                                  value("before", change.before) + value("after", change.after));
        }
        return isCut_ ? out + "<truncated/>" : out;
    }

private:
    struct Change {
        std::string path;
        bool isLeaf;
        bool isSecret;
        bool isPlaced = false;
        std::optional<std::string> before{};
        std::optional<std::string> after{};
    };

    void collect(const Node& parent, const model::Element& element,
                 std::optional<std::string> Change::*side) {
        for (const auto& child : element.children()) {
            try {
                const auto& schema = model::resolveElement(parent, child);
                if (schema.isKey || child.attribute("", "operation")) continue;
                const auto node = model::bindIdentity(parent, schema, child);
                if (!permissions_->canRead(*node)) continue;
                if (auto* change = schema.isStructural() ? nullptr : find(*node)) {
                    change->*side =
                        change->isSecret ? std::string(model::passwordMask) : node->value();
                    change->isPlaced |= schema.userOrdered && child.attribute("", "insert");
                }
                if (!schema.isTerminal()) collect(*node, child, side);
            } catch (const Error& error) {
                log::debug("a part of an old commit no longer fits the modules: {}", error.message);
            }
        }
    }

    Change* find(const Node& node) {
        const auto path = model::pathOf(node);
        if (const auto known = indexes_.find(path); known != indexes_.end())
            return &changes_[known->second];
        // The unchanged ancestors of each change are in the list too.
        isCut_ |= changes_.size() == 10 * maxShownChanges;
        if (isCut_) return nullptr;
        indexes_.emplace(path, changes_.size());
        return &changes_.emplace_back(Change{
            model::shownPathOf(node), node.schema().isTerminal() && !node.schema().isMultiple(),
            node.schema().isPassword()});
    }

    PermissionsPtr permissions_;
    std::vector<Change> changes_;
    std::unordered_map<std::string, std::size_t> indexes_;
    bool isCut_ = false;
};

/// `spare` is how far before the oldest commit the id may lie.
std::int64_t commitIdOf(const Core& core, const std::string& text, std::int64_t spare) {
    const auto id =
        std::int64_t(std::min<std::uint64_t>(model::toNumber(text).value_or(0), INT64_MAX));
    const auto first = core.store.firstCommit();
    if (id >= first - spare && id <= core.store.lastCommit()) return id;
    throw Error("invalid-value",
                first > core.store.lastCommit()
                    ? "the history is empty"
                    : fmt::format("there is no commit {}; the history holds {} to {}", text, first,
                                  core.store.lastCommit()));
}

Task<std::string> showCommit(Core& core, const Client& client, const Node& input) {
    const auto permissions = core.access.of(client);
    const auto entry = model::Path::parse(
        core.schema(),
        fmt::format("/backplane-server:history/commit[id='{}']", input.childValue("id")));
    if (!permissions->canRead(entry))
        throw Error("access-denied",
                    fmt::format("user {} lacks read access to /history", client.user));
    co_return ChangeList(core.schema(), permissions,
                         core.store.commit(commitIdOf(core, input.childValue("id"), 0)))
        .xml();
}

Task<std::string> showCandidate(Core& core, const Client& client) {
    requireExec(core, client, model::Path::parse(core.schema(), "/ietf-netconf:get-config"));
    const auto turn = co_await core.writing.lock();
    const auto [redo, undo] = core.datastore.candidateEdits();
    co_return ChangeList(core.schema(), core.access.of(client), {0, "", redo, undo}).xml();
}

Task<std::string> rollBack(Core& core, const Client& client, const Node& input) {
    Write request{client};
    const auto& id = input.childValue("id");
    request.precondition = [&] { commitIdOf(core, id, 1); };
    request.edit = editBackTo(core, commitIdOf(core, id, 1));
    request.comment = input.child("comment") != nullptr ? input.childValue("comment")
                                                        : "rollback to commit " + id;
    co_await write(core, std::move(request));
    co_return "";
}

Task<std::string> dryRun(Core& core, const Client& client) {
    DryRun result;
    Write request{client, Target::Candidate, Write::Goal::Check};
    request.dryRun = &result;
    co_await write(core, std::move(request));
    std::ranges::sort(result.previews, {}, &Preview::subsystem);
    std::string out;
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

}  // namespace

std::string changedBy(const Client& client) {
    return xmlElement("changed-by", client.isServer() ? "<server/>" : client.xml());
}

std::string describeCommit(const Write& request, const Phases& phases,
                           const std::vector<SubsystemPtr>& absent, ycontrol::Duration took) {
    auto out = xmlLeaf("time", model::formatTime(model::now())) +
               xmlLeaf("user", request.client.user) + xmlLeaf("protocol", request.client.protocol) +
               xmlLeaf("transaction-id", phases.id()) + microseconds("duration", took);
    if (!request.comment.empty()) out += xmlLeaf("comment", request.comment);
    for (const auto& member : phases.members()) {
        out += xmlElement("subsystem", xmlLeaf("id", member.subsystem->id) +
                                           microseconds("validate", member.took[0]) +
                                           microseconds("apply", member.took[1]) +
                                           microseconds("commit", member.took[2]));
    }
    for (const auto& subsystem : absent)
        out += xmlElement("subsystem", xmlLeaf("id", subsystem->id) + "<absent/>");
    return out;
}

void announceCommit(Core& core, const Client& client, std::int64_t id,
                    const std::vector<Touched>& touched) {
    core.audit.record(client, "commit", std::to_string(id), touched);
    publishChange(core, client, "running", touched);
    if (core.store.wantsFold()) core.tasks.spawn(fold(core));
}

void announceStartup(Core& core, const Client& client) {
    core.audit.record(client, "edit", "startup");
    publishChange(core, client, "startup", {{"replace", "/"}});
}

void provideHistory(Core& core) {
    core.providers["/backplane-server:history"] = [&core](const model::Selection& selection,
                                                          const Client&) {
        auto first = selection.whole ? 0 : core.store.lastCommit() + 1;
        for (const auto& child : selection.children) {
            const auto keys = child.fixedKeys();
            if (child.schema->kind == model::Kind::List)
                first = std::min(first,
                                 keys ? std::int64_t(model::toNumber((*keys)[0]).value_or(0)) : 0);
        }
        auto out = xmlLeaf("last-commit", std::to_string(core.store.lastCommit()));
        core.store.listCommits(first, [&](std::int64_t id, std::string_view info) {
            out += fmt::format("<commit><id>{}</id>{}</commit>", id, info);
        });
        return out;
    };
    core.handlers["/backplane-server:show-commit"] = [&core](const Client& client,
                                                             const Node& input) {
        return showCommit(core, client, input);
    };
    core.handlers["/backplane-server:show-candidate"] = [&core](const Client& client, const Node&) {
        return showCandidate(core, client);
    };
    core.handlers["/backplane-server:rollback"] = [&core](const Client& client, const Node& input) {
        return rollBack(core, client, input);
    };
    core.handlers["/backplane-server:dry-run"] = [&core](const Client& client, const Node&) {
        return dryRun(core, client);
    };
}

}  // namespace backplane::server
