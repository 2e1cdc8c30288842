#include "server/modules/library.hpp"

#include <fmt/core.h>

#include "base/escape.hpp"
#include "server/service/schema_text.hpp"

namespace backplane::server {
namespace {

using base::xmlElement;
using base::xmlLeaf;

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

std::string modulesXml(const model::Schema& schema, const Client& client, bool isLegacy) {
    std::string out;
    for (const auto& module : schema.modules())
        out += module.hidden ? "" : moduleXml(module, client, isLegacy);
    return out;
}

std::string yangLibrary(const Options& options, const model::Schema& schema, const Client& client) {
    auto out = xmlElement("module-set", "<name>all</name>" + modulesXml(schema, client, false)) +
               "<schema><name>all</name><module-set>all</module-set></schema>";
    std::vector<std::string> names{"intended", "operational"};
    for (const auto target : datastoresOf(options)) names.emplace_back(nameOf(target));
    for (const auto& name : names)
        out += fmt::format(
            "<datastore><name>ietf-datastores:{}</name><schema>all</schema></datastore>", name);
    out += xmlElement("datastore", xmlLeaf("name", factoryDatastore) + "<schema>all</schema>");
    return out + xmlLeaf("content-id", schema.fingerprint());
}

Task<std::string> getSchema(const model::Schema& schema, const model::Node& input) {
    co_return schemaReply(schema, input.childValue("identifier"), input.childValue("version"),
                          input.childValue("format"));
}

}  // namespace

void provideLibrary(Builtins& builtins, const Options& options, const Datastore& datastore) {
    builtins.providers["/ietf-yang-library:yang-library"] = [&](const model::Selection&,
                                                                const Client& client) {
        return yangLibrary(options, datastore.schema(), client);
    };
    builtins.providers["/ietf-yang-library:modules-state"] = [&](const model::Selection&,
                                                                 const Client& client) {
        return xmlLeaf("module-set-id", datastore.schema().fingerprint()) +
               modulesXml(datastore.schema(), client, true);
    };
    builtins.handlers["/ietf-netconf-monitoring:get-schema"] = [&](const Client&,
                                                                   const model::Node& input) {
        return getSchema(datastore.schema(), input);
    };
}

}  // namespace backplane::server
