#include "server/operations/error_text.hpp"

#include <fmt/core.h>

#include "model/escape.hpp"
#include "model/path.hpp"

namespace backplane::server {
namespace {

/// A path that a sub-agent made up may not parse; it is then passed on as it came.
std::string pathXml(const model::Schema& schema, std::string_view name, const std::string& path,
                    std::string_view ns = {}) {
    model::PrefixedValue value{path, ""};
    try {
        value = model::Path::parse(schema, path).xml();
    } catch (const model::Error&) {
        value.text = path;
    }
    auto out = fmt::format("<{}{}", name, value.declarations);
    if (!ns.empty()) model::appendXmlAttribute(out, "xmlns", ns);
    out += '>';
    model::appendXmlText(out, value.text);
    return out + fmt::format("</{}>", name);
}

std::string messageOf(const model::Error& error) {
    return error.tag == "malformed-message" && error.line != 0
               ? fmt::format("line {}: {}", error.line, error.message)
               : error.message;
}

}  // namespace

std::string errorXml(const model::Schema& schema, const model::Error& error) {
    auto out = model::xmlLeaf("error-type", error.type) + model::xmlLeaf("error-tag", error.tag);
    out += "<error-severity>error</error-severity>";
    if (!error.appTag.empty()) out += model::xmlLeaf("error-app-tag", error.appTag);
    if (!error.path.empty()) out += pathXml(schema, "error-path", error.path);
    out += R"(<error-message xml:lang="en">)";
    model::appendXmlText(out, messageOf(error));
    out += "</error-message>";
    std::string info;
    for (const auto& item : error.info) {
        std::string text;
        model::appendXmlText(text, item.value);
        info += item.isPath ? pathXml(schema, item.name, item.value, item.ns)
                            : model::xmlElement(item.name, text, item.ns);
    }
    return info.empty() ? out : out + model::xmlElement("error-info", info);
}

}  // namespace backplane::server
