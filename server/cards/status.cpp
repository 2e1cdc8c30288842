// The data and the actions of backplane-subsystems.

#include <fmt/core.h>

#include <algorithm>

#include "base/escape.hpp"
#include "server/cards/registrar.hpp"
#include "server/cards/replay.hpp"

namespace backplane::server {
namespace {

using model::xmlElement;
using model::xmlLeaf;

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

std::string entryXml(const Subsystem& subsystem) {
    const auto optional = [](const char* name, const std::string& value) {
        return value.empty() ? "" : xmlLeaf(name, value);
    };
    return xmlElement("subsystem",
                      xmlLeaf("id", subsystem.id) + xmlLeaf("state", nameOf(subsystem.state)) +
                          xmlLeaf("since", model::formatTime(subsystem.since)) +
                          optional("address", subsystem.peer.address) +
                          optional("last-error", subsystem.lastError) +
                          fmt::format("<required>{}</required><replays>{}</replays><timeouts>{}</"
                                      "timeouts><invalid-data>{}</invalid-data>"
                                      "<dropped-notifications>{}</"
                                      "dropped-notifications><messages-sent>{}</messages-sent>",
                                      subsystem.isRequired, subsystem.replays, subsystem.timeouts,
                                      subsystem.invalidData, subsystem.droppedNotifications,
                                      subsystem.messagesSent) +
                          registrationsXml(subsystem.share));
}

SubsystemPtr subsystemOf(const Core& core, const model::Node& action) {
    const auto& id = action.parent()->key(0);
    if (auto found = core.bus.find(id)) return found;
    std::vector<std::string> known;
    for (const auto& subsystem : core.bus.all()) known.push_back(subsystem->id);
    throw model::Error("data-missing",
                       "there is no sub-agent " + model::inQuotes(id) + model::suggest(id, known));
}

Task<std::string> replay(Core& core, SubsystemPtr subsystem) {
    co_await replayNow(core, subsystem);
    co_return "";
}

Task<std::string> forget(Core& core, SubsystemPtr subsystem) {
    forgetSubsystem(core, subsystem);
    co_return "";
}

}  // namespace

void provideSubsystems(Core& core) {
    core.providers["/backplane-subsystems:subsystems"] = [&core](const model::Selection& selection,
                                                                 const Client&) {
        std::string out;
        for (const auto& subsystem : core.bus.all()) {
            const auto wants = [&](const model::Selection& entry) {
                const auto keys = entry.fixedKeys();
                return !keys || model::trim((*keys)[0]) == subsystem->id;
            };
            if (selection.whole || std::ranges::any_of(selection.children, wants))
                out += entryXml(*subsystem);
        }
        return out;
    };
    core.handlers["/backplane-subsystems:subsystems/subsystem/replay"] =
        [&core](const Client&, const model::Node& input) {
            return replay(core, subsystemOf(core, input));
        };
    core.handlers["/backplane-subsystems:subsystems/subsystem/forget"] =
        [&core](const Client&, const model::Node& input) {
            return forget(core, subsystemOf(core, input));
        };
}

}  // namespace backplane::server
