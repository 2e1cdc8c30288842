#include "server/modules/library.hpp"

#include <fmt/core.h>

#include "base/escape.hpp"

namespace backplane::server {
namespace {

using model::Error;
using model::xmlElement;
using model::xmlLeaf;

/// `isLegacy` gives the form of RFC 7895, where a revision is a key and so is never left out.
std::string moduleXml(const model::Module& module, const Client& client, bool isLegacy) {
    const auto describe = [&](const std::string& name, const std::string& revision, bool isKey) {
        const auto url = fmt::format("{}{}{}{}{}.yang", client.origin, schemaFolder, name,
                                     revision.empty() ? "" : "@", revision);
        return xmlLeaf("name", name) +
               (isKey || !revision.empty() ? xmlLeaf("revision", revision) : "") +
               (client.origin.empty() ? "" : xmlLeaf(isLegacy ? "schema" : "location", url));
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

std::string modulesXml(const Core& core, const Client& client, bool isLegacy) {
    std::string out;
    for (const auto& module : core.schema().modules())
        out += module.hidden ? "" : moduleXml(module, client, isLegacy);
    return out;
}

std::string yangLibrary(const Core& core, const Client& client) {
    auto out = xmlElement("module-set", "<name>all</name>" + modulesXml(core, client, false)) +
               "<schema><name>all</name><module-set>all</module-set></schema>";
    std::vector<std::string> names{"intended", "operational"};
    for (const auto target : datastoresOf(core)) names.emplace_back(nameOf(target));
    for (const auto& name : names)
        out += fmt::format(
            "<datastore><name>ietf-datastores:{}</name><schema>all</schema></datastore>", name);
    return out + xmlLeaf("content-id", core.schema().fingerprint());
}

Task<std::string> getSchema(const Core& core, const model::Node& input) {
    co_return schemaReply(core.schema(), input.childValue("identifier"),
                          input.childValue("version"), input.childValue("format"));
}

Error badParameter(const char* name, std::string message) {
    return Error("invalid-value", std::move(message)).layer("protocol").with("bad-element", name);
}

}  // namespace

std::vector<Target> datastoresOf(const Core& core) {
    std::vector targets{Target::Running, Target::Candidate};
    if (core.options.withStartup) targets.push_back(Target::Startup);
    return targets;
}

std::string schemaText(const model::Schema& schema, const std::string& name,
                       std::string_view revision) {
    std::set<std::string> found;
    for (const auto& module : schema.modules()) {
        auto files = module.submodules;
        files.emplace_back(module.name, module.revision);
        for (const auto& [file, date] : files) {
            if (!module.hidden && file == name && (revision.empty() || revision == date))
                found.insert(date);
        }
    }
    if (found.size() > 1)
        throw Error("operation-failed", name + " is here in several revisions; give a version")
            .app("data-not-unique");
    if (auto text = found.empty() ? std::nullopt : schema.text(name, *found.begin()))
        return std::move(*text);
    throw badParameter("identifier",
                       fmt::format("there is no schema {} {}", model::inQuotes(name), revision));
}

std::string schemaReply(const model::Schema& schema, const std::string& name,
                        std::string_view revision, std::string_view format) {
    if (!format.empty() && format.substr(format.find(':') + 1) != "yang")
        throw badParameter("format", "schemas are offered as yang only");
    std::string escaped;
    model::appendXmlText(escaped, schemaText(schema, name, revision));
    return xmlElement("data", escaped, schema.module("ietf-netconf-monitoring")->ns);
}

void provideLibrary(Core& core) {
    core.providers["/ietf-yang-library:yang-library"] = [&core](const model::Selection&,
                                                                const Client& client) {
        return yangLibrary(core, client);
    };
    core.providers["/ietf-yang-library:modules-state"] = [&core](const model::Selection&,
                                                                 const Client& client) {
        return xmlLeaf("module-set-id", core.schema().fingerprint()) +
               modulesXml(core, client, true);
    };
    core.handlers["/ietf-netconf-monitoring:get-schema"] =
        [&core](const Client&, const model::Node& input) { return getSchema(core, input); };
}

}  // namespace backplane::server
