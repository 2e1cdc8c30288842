#include "server/service/schema_text.hpp"

#include <fmt/core.h>

#include <set>

#include "base/error.hpp"
#include "base/escape.hpp"
#include "base/text.hpp"

namespace backplane::server {
namespace {

using base::Error;
using base::xmlElement;

Error badParameter(const char* name, std::string message) {
    return Error(ErrorTag::InvalidValue, std::move(message))
        .layer("protocol")
        .with("bad-element", name);
}

}  // namespace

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
        throw Error(ErrorTag::OperationFailed,
                    name + " is here in several revisions; give a version")
            .app("data-not-unique");
    if (auto text = found.empty() ? std::nullopt : schema.text(name, *found.begin()))
        return std::move(*text);
    throw badParameter("identifier",
                       fmt::format("there is no schema {} {}", base::inQuotes(name), revision));
}

std::string schemaReply(const model::Schema& schema, const std::string& name,
                        std::string_view revision, std::string_view format) {
    if (!format.empty() && format.substr(format.find(':') + 1) != "yang")
        throw badParameter("format", "schemas are offered as yang only");
    std::string escaped;
    base::appendXmlText(escaped, schemaText(schema, name, revision));
    return xmlElement("data", escaped, schema.module("ietf-netconf-monitoring")->ns);
}

}  // namespace backplane::server
