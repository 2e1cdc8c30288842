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

void addMember(std::string& out, std::string_view name, std::string_view value) {
    if (value.empty()) return;
    out.append(out.back() == '{' ? "\"" : ",\"").append(name).append("\":");
    model::appendJsonString(out, value);
}

}  // namespace

std::string errorXml(const model::Schema& schema, const model::Error& error, bool severity) {
    auto out = model::xmlLeaf("error-type", error.type) + model::xmlLeaf("error-tag", error.tag);
    if (severity) out += "<error-severity>error</error-severity>";
    if (!error.appTag.empty()) out += model::xmlLeaf("error-app-tag", error.appTag);
    if (!error.path.empty()) out += pathXml(schema, "error-path", error.path);
    out += severity ? R"(<error-message xml:lang="en">)" : "<error-message>";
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

std::string errorJson(const model::Error& error) {
    std::string out = "{";
    addMember(out, "error-type", error.type);
    addMember(out, "error-tag", error.tag);
    addMember(out, "error-app-tag", error.appTag);
    addMember(out, "error-path", error.path);
    addMember(out, "error-message", messageOf(error));
    std::map<std::string, std::vector<std::string>> info;
    for (const auto& item : error.info)
        info[(item.ns.empty() ? "ietf-netconf:" : "yang:") + item.name].push_back(item.value);
    for (const auto& [name, values] : info) {
        out.append(name == info.begin()->first ? ",\"error-info\":{\"" : ",\"")
            .append(name)
            .append(values.size() > 1 ? "\":[" : "\":");
        for (const auto& value : values)
            model::appendJsonString(out.append(&value != values.data() ? "," : ""), value);
        if (values.size() > 1) out += ']';
    }
    return out + (info.empty() ? "}" : "}}");
}

}  // namespace backplane::server
