#include "server/cards/registrar.hpp"

#include <algorithm>
#include <cmath>

#include "base/escape.hpp"
#include "base/log.hpp"
#include "model/tree/bind.hpp"
#include "server/calls/caller.hpp"
#include "server/cards/replay.hpp"
#include "server/datastore/boot.hpp"
#include "server/modules/loader.hpp"
#include "ycontrol/routing/added_edit.hpp"

namespace backplane::server {
namespace {

using model::Error;
using ycontrol::Message;

constexpr const char* registrationPrefix = "subsystem/";
constexpr std::size_t maxRegisterRequests = 1024;

std::string registrationText(const Subsystem& subsystem) {
    std::string text;
    for (const auto& request : subsystem.registered)
        text +=
            ycontrol::encode({1, ycontrol::MessageType::SubsysRequest, "", subsystem.id, request}) +
            "\n";
    return text;
}

void rebind(const Core& core, Subsystem& subsystem) {
    subsystem.share = {};
    for (const auto& request : subsystem.registered)
        subsystem.share.add(core.schema(), request, [](const Error&) {});
}

void collectSkippedLeafrefs(Core& core) {
    core.skippedLeafrefs.clear();
    for (const auto& subsystem : core.bus.all()) {
        core.skippedLeafrefs.insert(subsystem->share.skippedLeafrefs.begin(),
                                    subsystem->share.skippedLeafrefs.end());
    }
}

/// Stores what a restart must know: who owns what, and which leafrefs go unchecked.
void remember(Core& core, const std::string& id, const std::optional<std::string>& registration) {
    std::string skipped;
    for (const auto* leaf : core.skippedLeafrefs) skipped += leaf->path() + "\n";
    try {
        if (core.store.get(registrationPrefix + id) != registration)
            core.store.put(
                {{registrationPrefix + id, registration}, {skippedLeafrefsItem, skipped}});
    } catch (const Error& error) {
        log::error("the registration of {} will not outlive a restart: {}", id, error.message);
    }
}

void remember(Core& core, Subsystem& subsystem) {
    subsystem.isStored = true;
    remember(core, subsystem.id, registrationText(subsystem));
}

/// A sub-agent that names no store, but resumes, was served by another if this one never knew it.
/// So the store learns of a newcomer only here, or when it is in sync.
void judgeOrigin(Core& core, Subsystem& subsystem, const Message::Sender& sender) {
    subsystem.isForeign = sender.store.empty() ? sender.resume && !subsystem.isStored
                                               : sender.store != core.store.identity();
    if (!subsystem.isForeign && !subsystem.isStored) remember(core, subsystem);
}

void tellStream(Core& core, const SubsystemPtr& subsystem, const std::string& stream, bool active) {
    for (const auto& [module, callback] : subsystem->share.streamCallbacks) {
        if (!callback.allStreams &&
            stream != (callback.stream.empty() ? defaultStream : callback.stream))
            continue;
        core.bus.tell(subsystem,
                      ycontrol::StreamCallbackEvent{stream, active ? "active" : "inactive", module,
                                                    callback.allStreams});
    }
}

void takeRegistration(Core& core, const SubsystemPtr& subsystem,
                      ycontrol::RegisterRequest request) {
    const bool adds = subsystem->hasRegistered && !request.ours;
    if (adds && subsystem->registered.size() >= maxRegisterRequests) {
        throw Error("resource-denied",
                    fmt::format("a sub-agent may send {} register-requests", maxRegisterRequests));
    }
    auto share = adds ? subsystem->share : ycontrol::Share();
    share.add(core.schema(), request);
    if (request.ours) {
        const auto initial = std::exchange(request.ours->initialConfig, {});
        subsystem->initialConfig =
            initial ? model::contentAsXml(core.schema(), *initial.element) : "";
    }
    if (!adds) subsystem->registered.clear();
    subsystem->registered.push_back(request);
    subsystem->share = std::move(share);
    for (const auto& scope : subsystem->share.scopes) {
        if (const auto warning = scope.warning(); !warning.empty())
            log::warning("{}: {}", subsystem->id, warning);
    }
    subsystem->hasRegistered = true;
    subsystem->owesRegistration = false;
    subsystem->changed.notify();
    for (const auto& stream : subsystem->share.streams) core.events.declare(stream);
    collectSkippedLeafrefs(core);
    if (subsystem->isStored || !subsystem->isExtended) remember(core, *subsystem);
    noteBundles(core, request.loaded);
}

void publish(Core& core, Subsystem& subsystem, const ycontrol::Notification& event) {
    const auto now = ycontrol::Clock::now();
    if (now - subsystem.rateWindow >= std::chrono::seconds(1))
        std::tie(subsystem.rateWindow, subsystem.notificationsInWindow) = std::pair(now, 0);
    if (++subsystem.notificationsInWindow > core.options.maxNotificationRate) {
        if (subsystem.notificationsInWindow == core.options.maxNotificationRate + 1) {
            log::warning("{} sends more than {} notifications a second; the rest are dropped",
                         subsystem.id, core.options.maxNotificationRate);
        }
        ++subsystem.droppedNotifications;
        return;
    }
    try {
        const auto& node = ycontrol::resolveCallbackPath(
            core.schema(),
            !event.path.empty() ? event.path : "/" + event.module + ":" + event.name);
        if (node.kind != model::Kind::Notification)
            throw Error("invalid-value", node.path() + " is not a notification");
        const auto time = model::parseTime(event.time);
        if (!time)
            throw Error("invalid-value", model::inQuotes(event.time) + " is not a date and time");
        const auto stream = event.stream.empty() ? defaultStream : event.stream;
        if (!core.events.declare(stream))
            throw Error("invalid-value", "there can be no stream " + model::inQuotes(stream));
        auto checked =
            bindOperation(core, ycontrol::pathFromKeys(node, event.keys), {event.content.element});
        const auto isOutside = [&](const model::Tree& tree) {
            return subsystem.share.judgeAll(*checked.node, tree.root) == ycontrol::Verdict::No;
        };
        // While an entry changes hands, both cards may speak of it.
        if (isOutside(core.datastore.running()) && isOutside(core.datastore.proposed()))
            throw Error("access-denied", "it is outside the sub-agent's scope")
                .at(model::pathOf(*checked.node));
        std::string text;
        model::printXml(text, *checked.node, nullptr, {});
        core.events.publish(std::move(checked.root), *checked.node, *time, stream, text.size());
    } catch (const Error& error) {
        Bus::reportInvalid(subsystem, error);
    }
}

ycontrol::Body serve(Core& core, const SubsystemPtr& subsystem, const Message& message) {
    if (const auto* event = message.as<ycontrol::Notification>()) {
        publish(core, *subsystem, *event);
    } else if (const auto* read = message.as<ycontrol::HookGetRequest>()) {
        const bool isRunning = read->isRunning || subsystem->state != SubsystemState::InSync;
        return ycontrol::readForHook(
            isRunning ? core.datastore.running() : core.datastore.proposed(), subsystem->share,
            read->path);
    } else if (message.as<ycontrol::ConfigRequest>() != nullptr) {
        return configFor(core, *subsystem, message.ours ? message.ours->fingerprint : "");
    } else if (const auto* request = message.as<ycontrol::RegisterRequest>()) {
        takeRegistration(core, subsystem, *request);
    } else if (const auto* bundle = message.as<ycontrol::BundleLoadEvent>()) {
        noteBundles(core, *bundle);
    } else if (message.as<ycontrol::TriggerReplay>() != nullptr) {
        if (!subsystem->hasRegistered)
            throw Error("operation-failed", "trigger-replay must follow register-request");
        const bool isFirst =
            subsystem->state == SubsystemState::Registering && !subsystem->wantsReplay;
        for (const auto& [stream, subscribers] : core.events.streams()) {
            if (isFirst && subscribers != 0) tellStream(core, subsystem, stream, true);
        }
        if (isFirst) judgeOrigin(core, *subsystem, message.ours.value_or(Message::Sender{}));
        requestReplay(core, subsystem, !message.ours || !message.ours->resume);
    } else {
        throw Error("operation-not-supported",
                    fmt::format("the server does not take {}", nameOf(message.body)));
    }
    return ycontrol::Ok{};
}

}  // namespace

ycontrol::ConfigResponse configFor(const Core& core, const Subsystem& subsystem,
                                   const std::string& fingerprint) {
    const auto& options = core.options;
    ycontrol::ConfigResponse config;
    config.profile = {"both",           options.withStartup ? "distinct" : "mirror",
                      options.logLevel, std::uint32_t(std::ceil(options.subsysTimeout)),
                      options.serverId, std::uint32_t(options.getBulkMax)};
    for (const auto& module : core.schema().modules()) {
        if (!module.implemented || isServerModule(module.name)) continue;
        const auto deviates = [&](const model::Module& other) {
            return std::ranges::count(other.deviations, module.name) != 0;
        };
        const bool isDeviation =
            module.hidden || std::ranges::any_of(core.schema().modules(), deviates);
        (isDeviation ? config.deviations : config.modules)
            .push_back(module.name + (module.revision.empty() ? "" : "@") + module.revision);
    }
    ycontrol::ConfigResponse::Schemas schemas{core.schema().fingerprint(), options.reverseDeletes};
    for (const auto& [name, entry] : core.catalog.loaded) {
        if (entry.isBundle) config.bundles.push_back(name);
        schemas.loaded.push_back(name);
    }
    config.modpath = model::join(options.modpath, ":");
    config.datapath = options.urlDir;
    config.runpath = model::join(options.runpath, ":");
    if (!subsystem.isExtended) return config;
    if (fingerprint != schemas.fingerprint) schemas.modules = core.schema().sources().forLibyang();
    schemas.store = core.store.identity();
    config.ours = std::move(schemas);
    return config;
}

void rebindShares(Core& core) {
    for (const auto& subsystem : core.bus.all()) rebind(core, *subsystem);
    core.skippedLeafrefs = storedSkippedLeafrefs(core.store, core.schema());
}

void forgetSubsystem(Core& core, const SubsystemPtr& subsystem) {
    if (subsystem->isConnected() || subsystem->isRequired) {
        throw Error("in-use",
                    subsystem->id +
                        (subsystem->isRequired ? " is required" : " is connected; stop it first"));
    }
    core.bus.forget(subsystem->id);
    collectSkippedLeafrefs(core);
    remember(core, subsystem->id, std::nullopt);
}

void serveSubsystems(Core& core, const std::vector<std::string>& endpoints) {
    log::info("the store in {} is {}, at commit {}", core.store.folder().string(),
              core.store.identity(), core.store.lastCommit());
    for (const auto& [id, text] : core.store.getAll(registrationPrefix)) {
        const auto subsystem = core.bus.ensure(id);
        subsystem->isStored = true;
        constexpr std::string_view end = "</ycontrol>\n";
        for (std::string_view rest = text; rest.find(end) != std::string_view::npos;
             rest.remove_prefix(rest.find(end) + end.size())) {
            Message message;
            decode(rest.substr(0, rest.find(end) + end.size()), message);
            subsystem->registered.push_back(std::get<ycontrol::RegisterRequest>(message.body));
        }
        rebind(core, *subsystem);
        for (const auto& stream : subsystem->share.streams) core.events.declare(stream);
    }
    core.events.onActivity = [&core](const std::string& stream, bool active) {
        for (const auto& subsystem : core.bus.all()) {
            if (subsystem->state != SubsystemState::Registering || subsystem->wantsReplay)
                tellStream(core, subsystem, stream, active);
        }
    };
    const auto announce = [&core](const SubsystemPtr& subsystem, const std::string& reason) {
        if (subsystem->state == SubsystemState::InSync && !subsystem->isStored)
            remember(core, *subsystem);
        core.events.publish("backplane-subsystems", "subsystem-state-changed",
                            model::xmlLeaf("id", subsystem->id) +
                                model::xmlLeaf("state", nameOf(subsystem->state)) +
                                (reason.empty() ? "" : model::xmlLeaf("reason", reason)));
    };
    core.bus.open(
        endpoints,
        {[&core](const SubsystemPtr& subsystem, const Message& message) {
             return serve(core, subsystem, message);
         },
         announce, [&core](const SubsystemPtr& subsystem) { recoverFromDoubt(core, subsystem); }});
}

}  // namespace backplane::server
