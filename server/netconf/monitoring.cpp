// What the server says of itself: capabilities, RFC 6022 and RFC 5277's streams.

#include <fmt/core.h>

#include "base/escape.hpp"
#include "server/netconf/session.hpp"

namespace backplane::server {
namespace {

using base::xmlElement;
using base::xmlLeaf;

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

std::string netconfState(const Sessions& sessions, const Client& client) {
    std::string capabilities;
    for (const auto& capability : sessions.capabilities)
        capabilities += xmlLeaf("capability", capability);
    std::string datastores;
    for (const auto target : datastoresOf(sessions.options)) {
        datastores += xmlElement(
            "datastore",
            xmlLeaf("name", nameOf(target)) + sessions.sessionService.locksXml(target, client) +
                xmlElement("last-modified",
                           base::formatTime(sessions.service.versionOf(target).modified),
                           "http://netconfcentral.org/ns/yuma-time-filter"));
    }
    std::string open;
    for (const auto& [id, session] : sessions.live) {
        open +=
            xmlElement("session", session->client.xml() + xmlLeaf("transport", session->transport) +
                                      xmlLeaf("login-time", base::formatTime(session->loginTime)) +
                                      countersXml(session->counters));
    }
    const auto statistics =
        xmlLeaf("netconf-start-time", base::formatTime(sessions.startTime)) +
        fmt::format(
            "<in-bad-hellos>{}</in-bad-hellos><in-sessions>{}</in-sessions><dropped-sessions>{}</"
            "dropped-sessions>",
            sessions.badHellos, std::uint32_t(sessions.runtime.metrics.sessions),
            sessions.dropped) +
        countersXml(sessions.counters);
    return xmlElement("capabilities", capabilities) + xmlElement("datastores", datastores) +
           xmlElement("schemas", schemasXml(sessions.service.schema())) +
           xmlElement("sessions", open) + xmlElement("statistics", statistics);
}

std::string streamsXml(const Service& service) {
    std::string out;
    for (const auto& [name, logCreated] : service.streams()) {
        out += xmlElement("stream",
                          xmlLeaf("name", name) + xmlLeaf("description", describeStream(name)) +
                              "<replaySupport>true</replaySupport>" +
                              xmlLeaf("replayLogCreationTime", base::formatTime(logCreated)));
    }
    return xmlElement("streams", out);
}

}  // namespace

std::vector<std::string> capabilitiesOf(const Options& options, const model::Schema& schema) {
    std::vector<std::string> list{"urn:ietf:params:netconf:base:1.0",
                                  "urn:ietf:params:netconf:base:1.1"};
    const auto add = [&](const std::string& name) {
        list.push_back("urn:ietf:params:netconf:capability:" + name);
    };
    for (const auto* name :
         {"writable-running:1.0", "candidate:1.0", "confirmed-commit:1.0", "confirmed-commit:1.1",
          "rollback-on-error:1.0", "validate:1.0", "validate:1.1", "xpath:1.0", "notification:1.0",
          "interleave:1.0", "partial-lock:1.0", "private-candidate:1.0",
          "with-defaults:1.0?basic-mode=explicit&also-supported=report-all,report-all-tagged,trim",
          "with-operational-defaults:1.0"}) {
        add(name);
    }
    if (options.withStartup) add("startup:1.0");
    if (!options.urlDir.empty()) add("url:1.0?scheme=file");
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
            text += "&features=" + base::join(module.features, ",");
        if (!module.deviations.empty()) text += "&deviations=" + base::join(module.deviations, ",");
    }
    return list;
}

void provideMonitoring(Builtins& builtins, Sessions& sessions) {
    using model::Selection;
    builtins.providers["/ietf-netconf-monitoring:netconf-state"] =
        [&sessions](const Selection&, const Client& client) {
            return netconfState(sessions, client);
        };
    builtins.providers["/nc-notifications:netconf"] = [&sessions](const Selection&, const Client&) {
        return streamsXml(sessions.service);
    };
    builtins.onSchemaChange = [&sessions](const Client& cause) {
        sessions.renewCapabilities(cause);
    };
    builtins.endSession = [&sessions](std::uint32_t id) {
        if (const auto found = sessions.live.find(id); found != sessions.live.end())
            found->second->end("other");
    };
}

}  // namespace backplane::server
