// What the server says of itself: capabilities, RFC 6022, RFC 5277's streams and RFC 8525.

#include <fmt/core.h>

#include "model/escape.hpp"
#include "server/netconf/session.hpp"

namespace backplane::server {
namespace {

using model::Module;
using model::xmlElement;
using model::xmlLeaf;

std::vector<Target> datastoresOf(const Core& core) {
    std::vector targets{Target::Running, Target::Candidate};
    if (core.options.withStartup) targets.push_back(Target::Startup);
    return targets;
}

std::string countersXml(const Counters& counters) {
    return fmt::format(
        "<in-rpcs>{}</in-rpcs><in-bad-rpcs>{}</in-bad-rpcs><out-rpc-errors>{}</"
        "out-rpc-errors><out-notifications>{}</out-notifications>",
        counters.inRpcs, counters.inBadRpcs, counters.outRpcErrors, counters.outNotifications);
}

std::string schemasXml(const model::Schema& schema) {
    std::string out;
    for (const auto& module : schema.modules()) {
        auto files = module.submodules;
        files.emplace_back(module.name, module.revision);
        for (const auto& [name, revision] : module.hidden ? decltype(files)() : files) {
            out +=
                xmlElement("schema", xmlLeaf("identifier", name) + xmlLeaf("version", revision) +
                                         "<format>yang</format>" + xmlLeaf("namespace", module.ns) +
                                         "<location>NETCONF</location>");
        }
    }
    return out;
}

std::string netconfState(const Sessions& sessions) {
    const auto& core = sessions.core;
    std::string capabilities;
    for (const auto& capability : sessions.capabilities)
        capabilities += xmlLeaf("capability", capability);
    std::string datastores;
    for (const auto target : datastoresOf(core)) {
        datastores += xmlElement(
            "datastore",
            xmlLeaf("name", nameOf(target)) + core.locks.xml(target) +
                xmlElement("last-modified", model::formatTime(core.datastore.modified(target)),
                           "http://netconfcentral.org/ns/yuma-time-filter"));
    }
    std::string open;
    for (const auto& [id, session] : sessions.live) {
        open +=
            xmlElement("session", session->client.xml() + xmlLeaf("transport", session->transport) +
                                      xmlLeaf("login-time", model::formatTime(session->loginTime)) +
                                      countersXml(session->counters));
    }
    const auto statistics =
        xmlLeaf("netconf-start-time", model::formatTime(sessions.startTime)) +
        fmt::format(
            "<in-bad-hellos>{}</in-bad-hellos><in-sessions>{}</in-sessions><dropped-sessions>{}</"
            "dropped-sessions>",
            sessions.badHellos, sessions.total, sessions.dropped) +
        countersXml(sessions.counters);
    return xmlElement("capabilities", capabilities) + xmlElement("datastores", datastores) +
           xmlElement("schemas", schemasXml(core.schema())) + xmlElement("sessions", open) +
           xmlElement("statistics", statistics);
}

std::string streamsXml(const Core& core) {
    std::string out;
    for (const auto& [name, subscribers] : core.events.streams()) {
        out += xmlElement(
            "stream",
            xmlLeaf("name", name) +
                xmlLeaf("description",
                        name == defaultStream ? "Every event" : "Events sent to " + name) +
                "<replaySupport>true</replaySupport>" +
                xmlLeaf("replayLogCreationTime", model::formatTime(core.events.logCreated())));
    }
    return xmlElement("streams", out);
}

/// `isLegacy` gives the form of RFC 7895, where a revision is a key and so is never left out.
std::string moduleXml(const Module& module, bool isLegacy) {
    const auto describe = [&](const std::string& name, const std::string& revision, bool isKey) {
        return xmlLeaf("name", name) +
               (isKey || !revision.empty() ? xmlLeaf("revision", revision) : "");
    };
    auto out = describe(module.name, module.revision, isLegacy || !module.implemented) +
               xmlLeaf("namespace", module.ns);
    for (const auto& [name, revision] : module.submodules)
        out += xmlElement("submodule", describe(name, revision, isLegacy));
    if (isLegacy) out += xmlLeaf("conformance-type", module.implemented ? "implement" : "import");
    if (!module.implemented) return xmlElement(isLegacy ? "module" : "import-only-module", out);
    for (const auto& feature : module.features) out += xmlLeaf("feature", feature);
    for (const auto& name : module.deviations) {
        out += isLegacy ? xmlElement("deviation",
                                     xmlLeaf("name", name) +
                                         xmlLeaf("revision", module.schema->module(name)->revision))
                        : xmlLeaf("deviation", name);
    }
    return xmlElement("module", out);
}

std::string modulesXml(const Core& core, bool isLegacy) {
    std::string out;
    for (const auto& module : core.schema().modules())
        out += module.hidden ? "" : moduleXml(module, isLegacy);
    return out;
}

std::string yangLibrary(const Core& core) {
    auto out = xmlElement("module-set", "<name>all</name>" + modulesXml(core, false)) +
               "<schema><name>all</name><module-set>all</module-set></schema>";
    std::vector<std::string> names{"intended", "operational"};
    for (const auto target : datastoresOf(core)) names.emplace_back(nameOf(target));
    for (const auto& name : names)
        out += fmt::format(
            "<datastore><name>ietf-datastores:{}</name><schema>all</schema></datastore>", name);
    return out + xmlLeaf("content-id", core.schema().fingerprint());
}

}  // namespace

std::vector<std::string> capabilitiesOf(const Core& core) {
    const auto& schema = core.schema();
    std::vector<std::string> list{"urn:ietf:params:netconf:base:1.0",
                                  "urn:ietf:params:netconf:base:1.1"};
    const auto add = [&](const std::string& name) {
        list.push_back("urn:ietf:params:netconf:capability:" + name);
    };
    for (const auto* name :
         {"writable-running:1.0", "candidate:1.0", "confirmed-commit:1.0", "confirmed-commit:1.1",
          "rollback-on-error:1.0", "validate:1.0", "validate:1.1", "xpath:1.0", "notification:1.0",
          "interleave:1.0", "partial-lock:1.0",
          "with-defaults:1.0?basic-mode=explicit&also-supported=report-all,report-all-tagged,trim",
          "with-operational-defaults:1.0"}) {
        add(name);
    }
    if (core.options.withStartup) add("startup:1.0");
    if (!core.options.urlDir.empty()) add("url:1.0?scheme=file");
    const auto& revision = schema.module("ietf-yang-library")->revision;
    add(fmt::format("yang-library:1.0?revision={}&module-set-id={}", revision,
                    schema.fingerprint()));
    add(fmt::format("yang-library:1.1?revision={}&content-id={}", revision, schema.fingerprint()));
    // RFC 7950 section 5.6.4 leaves YANG 1.1 modules to the library, but older clients look only
    // here.
    for (const auto& module : schema.modules()) {
        if (module.hidden || (!module.implemented && module.yang11)) continue;
        auto& text = list.emplace_back(fmt::format("{}?module={}", module.ns, module.name));
        if (!module.revision.empty()) text += "&revision=" + module.revision;
        if (!module.features.empty() && module.implemented)
            text += "&features=" + model::join(module.features, ",");
        if (!module.deviations.empty())
            text += "&deviations=" + model::join(module.deviations, ",");
    }
    return list;
}

void provideMonitoring(Sessions& sessions) {
    using model::Selection;
    auto& core = sessions.core;
    core.providers["/ietf-netconf-monitoring:netconf-state"] = [&sessions](const Selection&) {
        return netconfState(sessions);
    };
    core.providers["/nc-notifications:netconf"] = [&core](const Selection&) {
        return streamsXml(core);
    };
    core.providers["/ietf-netconf-acm:nacm"] = [&core](const Selection&) {
        return core.access.stateXml();
    };
    core.providers["/ietf-yang-library:yang-library"] = [&core](const Selection&) {
        return yangLibrary(core);
    };
    core.providers["/ietf-yang-library:modules-state"] = [&core](const Selection&) {
        return xmlLeaf("module-set-id", core.schema().fingerprint()) + modulesXml(core, true);
    };
}

}  // namespace backplane::server
