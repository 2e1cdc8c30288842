#include "server/cards/registrar.hpp"

#include <algorithm>
#include <cmath>

#include "base/log.hpp"
#include "model/tree/anydata.hpp"
#include "server/datastore/boot.hpp"
#include "ycontrol/routing/added_edit.hpp"

namespace backplane::server {
namespace {

using base::Error;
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

/// The SDK of the first release registers keys, but cannot take an edit of one.
void dropKeys(const model::Schema& schema, ycontrol::RegisterRequest& request) {
    for (auto& entry : request.registrations) {
        for (auto* paths : {&entry.edit1Paths, &entry.edit2Paths, &entry.edit3Paths}) {
            std::erase_if(*paths, [&](const std::string& path) {
                return ycontrol::resolveCallbackPath(schema, path).isKey;
            });
        }
    }
}

}  // namespace

void Registrar::rebind(Subsystem& subsystem) {
    auto share = std::make_shared<ycontrol::Share>();
    for (const auto& request : subsystem.registered)
        share->add(datastore_.schema(), request, [](const Error&) {});
    subsystem.share = std::move(share);
}

void Registrar::collectSkippedLeafrefs() {
    datastore_.skippedLeafrefs.clear();
    for (const auto& subsystem : bus_.all()) {
        datastore_.skippedLeafrefs.insert(subsystem->share->skippedLeafrefs.begin(),
                                          subsystem->share->skippedLeafrefs.end());
    }
}

/// Stores what a restart must know: who owns what, and which leafrefs go unchecked.
void Registrar::remember(const std::string& id, const std::optional<std::string>& registration) {
    std::string skipped;
    for (const auto* leaf : datastore_.skippedLeafrefs) skipped += leaf->path() + "\n";
    journal_.note({{registrationPrefix + id, registration}, {skippedLeafrefsItem, skipped}});
}

void Registrar::remember(Subsystem& subsystem) {
    subsystem.isStored = true;
    remember(subsystem.id, registrationText(subsystem));
}

/// A sub-agent that names no store, but resumes, was served by another if this one never knew it.
/// So the store learns of a newcomer only here, or when it is in sync.
void Registrar::judgeOrigin(Subsystem& subsystem, const Message::Sender& sender) {
    subsystem.next.isForeign = sender.store.empty() ? sender.resume && !subsystem.isStored
                                                    : sender.store != store_.identity();
    if (!subsystem.next.isForeign && !subsystem.isStored) remember(subsystem);
}

void Registrar::tellStream(const SubsystemPtr& subsystem, const std::string& stream, bool active) {
    for (const auto& [module, callback] : subsystem->share->streamCallbacks) {
        if (!callback.allStreams &&
            stream != (callback.stream.empty() ? defaultStream : callback.stream))
            continue;
        Bus::tell(subsystem, ycontrol::StreamCallbackEvent{stream, active ? "active" : "inactive",
                                                           module, callback.allStreams});
    }
}

void Registrar::takeRegistration(const SubsystemPtr& subsystem, ycontrol::RegisterRequest request) {
    const bool adds = subsystem->stage >= Stage::Registered && !request.ours;
    if (adds && subsystem->registered.size() >= maxRegisterRequests) {
        throw Error(ErrorTag::ResourceDenied,
                    fmt::format("a sub-agent may send {} register-requests", maxRegisterRequests));
    }
    if (subsystem->isExtended && !subsystem->isPaced()) dropKeys(datastore_.schema(), request);
    auto share = adds ? *subsystem->share : ycontrol::Share();
    share.add(datastore_.schema(), request);
    if (request.ours) {
        const auto initial = std::exchange(request.ours->initialConfig, {});
        subsystem->initialConfig = initial ? model::contentAsXml(*initial.element) : "";
    }
    if (!adds) subsystem->registered.clear();
    subsystem->registered.push_back(request);
    const auto loadsOf = [&](const auto& of) {
        return ycontrol::Plan::ofLoad(datastore_.running().root, of).size;
    };
    const bool hasGrown =
        adds && subsystem->isLive() && loadsOf(share) != loadsOf(*subsystem->share);
    subsystem->share = std::make_shared<ycontrol::Share>(std::move(share));
    for (const auto& scope : subsystem->share->scopes) {
        if (const auto warning = scope.warning(); !warning.empty())
            log::warning("{}: {}", subsystem->id, warning);
    }
    if (!adds) bus_.change(subsystem, Cause::Register);
    if (hasGrown) bus_.change(subsystem, Cause::MissedCommit);
    for (const auto& stream : subsystem->share->streams) events_.declare(stream);
    collectSkippedLeafrefs();
    if (subsystem->isStored || !subsystem->isExtended) remember(*subsystem);
    onBundles(request.loaded);
}

ycontrol::Body Registrar::serve(const SubsystemPtr& subsystem, const Message& message) {
    if (message.as<ycontrol::Notification>() != nullptr) {
        cardEvents_.take(subsystem, message);
    } else if (const auto* state = message.as<ycontrol::Publish>()) {
        cardState_.take(*subsystem, *state);
    } else if (const auto* read = message.as<ycontrol::HookGetRequest>()) {
        ycontrol::HookGetResponse response;
        const auto answer = [&](const model::Tree& tree) {
            response =
                ycontrol::readForHook(tree, *subsystem->share, read->path, subsystem->isExtended);
        };
        subsystem->look && subsystem->state() != SubsystemState::Replaying
            ? subsystem->look(!read->isRunning, answer)
            : answer(datastore_.running());
        return response;
    } else if (message.as<ycontrol::ConfigRequest>() != nullptr) {
        return configFor(*subsystem, message.ours ? message.ours->fingerprint : "");
    } else if (const auto* request = message.as<ycontrol::RegisterRequest>()) {
        takeRegistration(subsystem, *request);
    } else if (const auto* bundle = message.as<ycontrol::BundleLoadEvent>()) {
        onBundles(*bundle);
    } else if (message.as<ycontrol::TriggerReplay>() != nullptr) {
        // One that has been given new modules meanwhile will ask again.
        if (subsystem->stage < Stage::Registered && !subsystem->isExtended)
            throw Error(ErrorTag::OperationFailed, "trigger-replay must follow register-request");
        const bool isFirst = subsystem->stage == Stage::Registered;
        for (const auto& [stream, subscribers] : events_.streams()) {
            if (isFirst && subscribers != 0) tellStream(subsystem, stream, true);
        }
        if (isFirst) judgeOrigin(*subsystem, message.ours.value_or(Message::Sender{}));
        subsystem->next.digest = isFirst && message.ours ? message.ours->digest : "";
        subsystem->next.isFull |= !message.ours || !message.ours->resume;
        bus_.change(subsystem, Cause::Wish);
    } else {
        throw Error(ErrorTag::OperationNotSupported,
                    fmt::format("the server does not take {}", nameOf(message.body)));
    }
    return ycontrol::Ok{};
}

ycontrol::ConfigResponse Registrar::configFor(const Subsystem& subsystem,
                                              const std::string& fingerprint) {
    const auto& options = options_;
    ycontrol::ConfigResponse config;
    config.profile = {"running",        options.withStartup ? "distinct" : "mirror",
                      options.logLevel, std::uint32_t(std::ceil(options.subsysTimeout)),
                      options.serverId, std::uint32_t(options.getBulkMax)};
    for (const auto& module : datastore_.schema().modules()) {
        if (!module.implemented || isServerModule(module.name)) continue;
        const auto deviates = [&](const model::Module& other) {
            return std::ranges::count(other.deviations, module.name) != 0;
        };
        const bool isDeviation =
            module.hidden || std::ranges::any_of(datastore_.schema().modules(), deviates);
        (isDeviation ? config.deviations : config.modules)
            .push_back(module.name + (module.revision.empty() ? "" : "@") + module.revision);
    }
    ycontrol::ConfigResponse::Schemas schemas{datastore_.schema().fingerprint(),
                                              {options.reverseDeletes, !options.deletesFirst}};
    for (const auto& [name, entry] : catalog_.loaded) {
        if (entry.isBundle) config.bundles.push_back(name);
        schemas.loaded.push_back(name);
    }
    config.modpath = base::join(options.modpath, ":");
    config.datapath = options.urlDir;
    config.runpath = base::join(options.runpath, ":");
    if (!subsystem.isExtended) return config;
    if (fingerprint != schemas.fingerprint)
        schemas.modules = datastore_.schema().sources().forLibyang();
    schemas.store = store_.identity();
    schemas.epoch = bus_.epoch.epoch;
    if (subsystem.isPaced())
        schemas.progressInterval = std::uint32_t(progressInterval(options).count());
    config.ours = std::move(schemas);
    return config;
}

void Registrar::rebindShares() {
    for (const auto& subsystem : bus_.all()) {
        rebind(*subsystem);
        // It is made of the old schema's nodes. The card publishes it again when it registers.
        if (const auto& root = subsystem->published.root;
            root && &root->schema() != &datastore_.schema().root())
            subsystem->published = {};
    }
    datastore_.skippedLeafrefs =
        skippedLeafrefsIn(store_.get(skippedLeafrefsItem), datastore_.schema());
}

void Registrar::forget(const SubsystemPtr& subsystem) {
    if (subsystem->isConnected() || subsystem->isRequired) {
        throw Error(ErrorTag::InUse,
                    subsystem->id +
                        (subsystem->isRequired ? " is required" : " is connected; stop it first"));
    }
    bus_.forget(subsystem->id);
    collectSkippedLeafrefs();
    remember(subsystem->id, std::nullopt);
}

void Registrar::open(const std::vector<std::string>& endpoints) {
    log::info("the store in {} is {}, at commit {}", store_.folder().string(), store_.identity(),
              store_.lastCommit());
    for (const auto& [id, text] : store_.getAll(registrationPrefix)) {
        const auto subsystem = bus_.ensure(id);
        subsystem->isStored = true;
        subsystem->registered.clear();
        constexpr std::string_view end = "</ycontrol>\n";
        for (std::string_view rest = text; rest.find(end) != std::string_view::npos;
             rest.remove_prefix(rest.find(end) + end.size())) {
            Message message;
            decode(rest.substr(0, rest.find(end) + end.size()), message);
            subsystem->registered.push_back(std::get<ycontrol::RegisterRequest>(message.body));
        }
        rebind(*subsystem);
        for (const auto& stream : subsystem->share->streams) events_.declare(stream);
    }
    events_.onActivity = [this](const std::string& stream, bool active) {
        for (const auto& subsystem : bus_.all()) {
            if (subsystem->isLive()) tellStream(subsystem, stream, active);
        }
    };
    const auto moved = [this](const SubsystemPtr& subsystem, Stage before, bool hasNewError) {
        if (subsystem->takesCommits() && !subsystem->isStored) remember(*subsystem);
        if (stateOf(before) != subsystem->state()) cardEvents_.announce(*subsystem, hasNewError);
        cardState_.follow(*subsystem);
        replayer_.follow(subsystem);
    };
    bus_.open(endpoints, {[this](const SubsystemPtr& subsystem, const Message& message) {
                              return serve(subsystem, message);
                          },
                          [this](const SubsystemPtr& subsystem, const Message& message) {
                              dbApi_.take(subsystem, message);
                          },
                          moved});
}

}  // namespace backplane::server
