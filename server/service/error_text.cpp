#include "server/service/error_text.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "base/escape.hpp"
#include "base/text.hpp"
#include "model/tree/path.hpp"

namespace backplane::server {
namespace {

using model::Path;

/// RFC 8040 section 3.6.3: a bad parameter is named from the `input` of its operation on.
std::optional<Path> operationAbove(Path path, const base::Error& error) {
    while (!path.steps.empty() && error.tag != ErrorTag::OperationFailed) {
        path = path.parent();
        if (!path.steps.empty() && path.target()->kind == model::Kind::Operation) return path;
    }
    return std::nullopt;
}

model::PrefixedValue placeOf(const model::Schema& schema, const base::Error& error,
                             Dialect dialect) {
    const auto path = Path::resolve(schema, error.path);
    // A path that a sub-agent made up may not fit, and is then passed on as it came.
    if (!path) return {error.path.text(), ""};
    auto value = path->xml();
    if (dialect == Dialect::Restconf) {
        if (const auto operation = operationAbove(*path, error))
            value.text.replace(0, operation->xml().text.size(),
                               "/" + operation->target()->module->prefix + ":input");
    } else if (!path->steps.empty() && path->steps[0].schema->kind == model::Kind::Operation) {
        // RFC 6241 section 4.3: the path of an operation starts at the rpc element.
        const auto& base = *schema.module("ietf-netconf");
        value.text.insert(0, "/" + base.prefix + ":rpc");
        if (value.declarations.find("xmlns:" + base.prefix + "=") == std::string::npos)
            base::appendXmlAttribute(value.declarations, "xmlns:" + base.prefix, base.ns);
    }
    return value;
}

std::string element(std::string_view name, const model::PrefixedValue& value,
                    std::string_view ns = {}) {
    auto out = fmt::format("<{}{}", name, value.declarations);
    if (!ns.empty()) base::appendXmlAttribute(out, "xmlns", ns);
    out += '>';
    base::appendXmlText(out, value.text);
    return out + fmt::format("</{}>", name);
}

std::string messageOf(const base::Error& error) {
    return error.tag == ErrorTag::MalformedMessage && error.line != 0
               ? fmt::format("line {}: {}", error.line, error.message)
               : error.message;
}

void addMember(std::string& out, std::string_view name, std::string_view value) {
    if (value.empty()) return;
    out.append(out.back() == '{' ? "\"" : ",\"").append(name).append("\":");
    base::appendJsonString(out, value);
}

}  // namespace

std::string errorXml(const model::Schema& schema, const base::Error& error, Dialect dialect) {
    const bool isNetconf = dialect == Dialect::Netconf;
    auto out =
        base::xmlLeaf("error-type", error.type) + base::xmlLeaf("error-tag", nameOf(error.tag));
    if (isNetconf) out += "<error-severity>error</error-severity>";
    if (!error.appTag.empty()) out += base::xmlLeaf("error-app-tag", error.appTag);
    if (!error.path.empty()) out += element("error-path", placeOf(schema, error, dialect));
    out += element("error-message", {messageOf(error), isNetconf ? R"( xml:lang="en")" : ""});
    std::string info;
    for (const auto& item : error.info) {
        if (const auto names = base::split(item.name, '/'); names.size() == 2) {
            info += base::xmlElement(names[0], base::xmlLeaf(names[1], item.value), item.ns);
            continue;
        }
        const auto path = item.isPath ? Path::resolve(schema, base::NamedPath::unparsed(item.value))
                                      : std::nullopt;
        info += element(item.name, path ? path->xml() : model::PrefixedValue{item.value, ""},
                        item.ns.empty() && !isNetconf ? model::netconfNs : item.ns);
    }
    return info.empty() ? out : out + base::xmlElement("error-info", info);
}

std::string errorJson(const model::Schema& schema, const base::Error& error) {
    auto place = error.path.text();
    if (const auto path = Path::resolve(schema, error.path)) {
        place = path->text();
        if (const auto operation = operationAbove(*path, error))
            place.replace(0, operation->text().size(),
                          "/" + operation->target()->module->name + ":input");
    }
    std::string out = "{";
    addMember(out, "error-type", error.type);
    addMember(out, "error-tag", nameOf(error.tag));
    addMember(out, "error-app-tag", error.appTag);
    addMember(out, "error-path", place);
    addMember(out, "error-message", messageOf(error));
    std::map<std::string, std::vector<std::string>> info;
    for (const auto& item : error.info) {
        const auto* module = schema.moduleByNamespace(item.ns);
        if (const auto names = base::split(item.name, '/');
            names.size() == 2 && module != nullptr) {
            out +=
                ",\"error-info\":{\"" + module->name + ":" + names[0] + "\":{\"" + names[1] + "\":";
            base::toNumber(item.value) ? void(out += item.value)
                                       : base::appendJsonString(out, item.value);
            return out + "}}}";
        }
        info[(item.ns.empty() ? "ietf-netconf:" : "yang:") + item.name].push_back(item.value);
    }
    for (const auto& [name, values] : info) {
        out.append(name == info.begin()->first ? R"(,"error-info":{")" : ",\"")
            .append(name)
            .append(values.size() > 1 ? "\":[" : "\":");
        for (const auto& value : values)
            base::appendJsonString(out.append(&value != values.data() ? "," : ""), value);
        if (values.size() > 1) out += ']';
    }
    return out + (info.empty() ? "}" : "}}");
}

}  // namespace backplane::server
