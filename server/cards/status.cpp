#include "server/cards/status.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "base/escape.hpp"

namespace backplane::server {
namespace {

using base::xmlElement;
using base::xmlLeaf;

std::string registrationsXml(const ycontrol::Share& share) {
    std::set<std::pair<std::string, std::string>> entries;
    for (const auto& [node, style] : share.edits)
        entries.emplace(fmt::format("edit{}", int(style) + 1), node->path());
    for (const auto* node : share.getters) entries.emplace("get", node->path());
    for (const auto* node : share.operations) entries.emplace("operation", node->path());
    for (const auto& hook : share.hooks) entries.emplace(nameOf(hook.type), hook.node->path());
    std::string out;
    for (const auto& scope : share.scopes) out += xmlLeaf("scope", scope.text());
    for (const auto& [kind, path] : entries)
        out += xmlElement("registration", xmlLeaf("kind", kind) + xmlLeaf("path", path));
    return out;
}

std::string replayXml(const Subsystem& subsystem, const Permissions& permissions) {
    const bool isReplaying =
        subsystem.stage == Stage::Replaying || subsystem.stage == Stage::Overtaken;
    if (const auto progress = isReplaying ? subsystem.link->progress() : std::nullopt) {
        return xmlElement("progress", xmlLeaf("step", progress->step) +
                                          fmt::format("<done>{}</done><total>{}</total>",
                                                      progress->done, progress->total));
    }
    std::string out;
    if (subsystem.stage != Stage::Degraded) return out;
    for (const auto& [path, reason] : subsystem.refused) {
        if (permissions.mayHear(subjectsOf(base::NamedPath::unparsed(path), *subsystem.share)))
            out += xmlElement("refused", xmlLeaf("path", path) + xmlLeaf("reason", reason));
    }
    return out;
}

std::string entryXml(const Subsystem& subsystem, const Permissions& permissions) {
    const auto optional = [](const char* name, const std::string& value) {
        return value.empty() ? "" : xmlLeaf(name, value);
    };
    return xmlElement("subsystem",
                      xmlLeaf("id", subsystem.id) + xmlLeaf("state", nameOf(subsystem.state())) +
                          xmlLeaf("since", base::formatTime(subsystem.since)) +
                          optional("address", subsystem.peer.address) +
                          optional("last-error", subsystem.lastErrorFor(permissions)) +
                          fmt::format("<required>{}</required><replays>{}</replays><timeouts>{}</"
                                      "timeouts><invalid-data>{}</invalid-data>"
                                      "<dropped-notifications>{}</"
                                      "dropped-notifications><messages-sent>{}</messages-sent>",
                                      subsystem.isRequired, subsystem.replays, subsystem.timeouts,
                                      subsystem.invalidData, subsystem.droppedNotifications,
                                      subsystem.messagesSent) +
                          replayXml(subsystem, permissions) + registrationsXml(*subsystem.share));
}

SubsystemPtr subsystemOf(const Bus& bus, const model::Node& action) {
    const std::string id(action.parent()->key(0));
    if (auto found = bus.find(id)) return found;
    std::vector<std::string> known;
    for (const auto& subsystem : bus.all()) known.push_back(subsystem->id);
    throw base::Error(ErrorTag::DataMissing,
                      "there is no sub-agent " + base::inQuotes(id) + base::suggest(id, known));
}

Task<std::string> replay(Replayer& replayer, SubsystemPtr subsystem, PermissionsPtr permissions) {
    co_await replayer.replayNow(subsystem);
    if (subsystem->stage != Stage::InSync)
        throw base::Error(ErrorTag::OperationFailed, subsystem->lastErrorFor(*permissions));
    co_return "";
}

Task<std::string> verify(Replayer& replayer, SubsystemPtr subsystem) {
    const bool agrees = co_await replayer.verifyNow(subsystem);
    co_return xmlLeaf("matches", agrees ? "true" : "false");
}

Task<std::string> forget(Registrar& registrar, SubsystemPtr subsystem) {
    registrar.forget(subsystem);
    co_return "";
}

}  // namespace

void provideSubsystems(Builtins& builtins, AccessControl& access, Bus& bus, Registrar& registrar,
                       Replayer& replayer) {
    builtins.providers["/backplane-subsystems:subsystems"] = [&](const model::Selection& selection,
                                                                 const Client& client) {
        std::string out;
        for (const auto& subsystem : bus.all()) {
            const auto wants = [&](const model::Selection& entry) {
                const auto keys = entry.fixedKeys();
                return !keys || base::trim((*keys)[0]) == subsystem->id;
            };
            if (selection.whole || std::ranges::any_of(selection.children, wants))
                out += entryXml(*subsystem, *access.of(client));
        }
        return out;
    };
    builtins.handlers["/backplane-subsystems:subsystems/subsystem/replay"] =
        [&](const Client& client, const model::Node& input) {
            return replay(replayer, subsystemOf(bus, input), access.of(client));
        };
    builtins.handlers["/backplane-subsystems:subsystems/subsystem/verify"] =
        [&](const Client&, const model::Node& input) {
            return verify(replayer, subsystemOf(bus, input));
        };
    builtins.handlers["/backplane-subsystems:subsystems/subsystem/forget"] =
        [&](const Client&, const model::Node& input) {
            return forget(registrar, subsystemOf(bus, input));
        };
}

}  // namespace backplane::server
