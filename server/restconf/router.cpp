// Finds the resource of a request, and serves those that only describe the server.

#include <fmt/core.h>

#include <algorithm>

#include "base/escape.hpp"
#include "model/tree/url_path.hpp"
#include "server/restconf/exchange.hpp"
#include "server/restconf/restconf.hpp"
#include "server/service/schema_text.hpp"

namespace backplane::server::restconf {
namespace {

using model::Kind;

constexpr const char* readMethods = "GET, HEAD";
constexpr const char* patchTypes =
    "application/yang-data+json, application/yang-data+xml, application/yang-patch+json, "
    "application/yang-patch+xml";

/// Removes whole segments from the front of a path, if they are there.
bool take(std::string_view& path, std::string_view segments) {
    const auto rest = path.substr(std::min(segments.size(), path.size()));
    if (!path.starts_with(segments) || !(rest.empty() || rest[0] == '/')) return false;
    path = rest;
    return true;
}

model::Path pathIn(const Exchange& exchange, std::string_view text) {
    try {
        return model::parseUrlPath(exchange.schema, text);
    } catch (const base::Error& error) {
        throw error.tag == ErrorTag::UnknownElement ? notFound(error.message)
                                                    : badRequest(error.message);
    }
}

/// RFC 8527 section 3.1. The candidate belongs to NETCONF sessions, so it can only be read.
Resource datastoreNamed(const Exchange& exchange, std::string_view& path) {
    const auto segment = path.substr(0, path.find('/', 1));
    path.remove_prefix(segment.size());
    const auto name = base::percentDecoded(segment).value_or("");
    const auto root = "/restconf/ds" + name;
    if (name == "/ietf-datastores:operational")
        return {root, Target::Running, Read::State::Operational, false};
    if (name == "/ietf-datastores:intended")
        return {root, Target::Running, Read::State::None, false};
    if (name == fmt::format("/{}", factoryDatastore))
        return {root, Target::Factory, Read::State::None, false};
    for (const auto target : datastoresOf(exchange.options)) {
        if (name == fmt::format("/ietf-datastores:{}", nameOf(target)))
            return {root, target, Read::State::None, target == Target::Running};
    }
    throw notFound("there is no datastore " + base::inQuotes(root) +
                   "; one is /restconf/ds/ietf-datastores:running");
}

std::string methodsOf(const Resource& resource) {
    const auto* target = resource.path.target();
    if (target != nullptr && target->kind == Kind::Operation) return "POST";
    if (!resource.isWritable || (target != nullptr && !target->config)) return readMethods;
    return target == nullptr      ? "GET, HEAD, POST, PUT, PATCH"
           : target->isTerminal() ? "GET, HEAD, PUT, PATCH, DELETE"
                                  : "GET, HEAD, POST, PUT, PATCH, DELETE";
}

Task<Response> serveData(Exchange& exchange, Resource resource, std::string_view path) {
    const auto& request = exchange.request;
    const auto& steps = (resource.path = pathIn(exchange, path)).steps;
    for (const auto& step : steps) {
        const auto& node = *step.schema;
        const bool isAction =
            node.kind == Kind::Operation && node.depth > 1 && &step == &steps.back();
        if (!node.isData() && !isAction)
            throw notFound(node.name + " is not data; an rpc is under /restconf/operations");
        if (isAction && resource.state == Read::State::None)
            throw Refusal(405, ErrorTag::OperationNotSupported,
                          "an action runs under /restconf/data or the operational datastore",
                          {{"Allow", "OPTIONS"}});
        const bool isWholeList = &step == &steps.back() &&
                                 (request.isRead() || request.method == "OPTIONS" || !node.config);
        if (node.isMultiple() && !isWholeList && (step.keys.empty() || !step.isComplete()))
            throw badRequest(node.name + " needs its keys, as in " + node.name + "=KEY");
    }
    const auto methods = methodsOf(resource);
    if (auto options = http::checkMethod(request, methods)) {
        if (methods.find("PATCH") != std::string::npos)
            options->headers.emplace_back("Accept-Patch", patchTypes);
        co_return std::move(*options);
    }
    if (methods == "POST") co_return co_await invoke(exchange, resource.path);
    if (request.isRead()) co_return co_await readData(exchange, resource);
    if (request.method == "PATCH" && exchange.hasYangPatch())
        co_return co_await patchData(exchange, resource);
    co_return co_await editData(exchange, resource);
}

Response apiRoot(const Exchange& exchange, bool isVersionAlone) {
    exchange.allowParameters("depth fields");
    const bool isJson = exchange.encoding() == Encoding::Json;
    const auto& revision = exchange.schema.module("ietf-yang-library")->revision;
    if (isVersionAlone) {
        return reply(exchange.encoding(), 200,
                     isJson
                         ? fmt::format(R"({{"ietf-restconf:yang-library-version":"{}"}})", revision)
                         : base::xmlElement("yang-library-version", revision, restconfNs));
    }
    std::vector<std::string> members;
    const auto names = base::split(
        exchange.parameter("fields").value_or("data;operations;yang-library-version"), ';');
    for (const auto& name : std::set(names.begin(), names.end())) {
        const bool isVersion = name == "yang-library-version";
        if (!isVersion && name != "data" && name != "operations")
            throw badRequest("the API root has no field " + base::inQuotes(name));
        if (exchange.depth() == 1 && !exchange.parameter("fields")) continue;
        members.push_back(
            isJson ? fmt::format("\"{}\":{}", name, isVersion ? '"' + revision + '"' : "{}")
                   : base::xmlElement(name, isVersion ? revision : ""));
    }
    return reply(exchange.encoding(), 200,
                 isJson ? R"({"ietf-restconf:restconf":{)" + base::join(members, ",") + "}}"
                        : base::xmlElement("restconf", base::join(members, ""), restconfNs));
}

Response download(const Exchange& exchange, std::string_view file) {
    exchange.allowParameters("");
    exchange.requireRight("/ietf-netconf-monitoring:get-schema");
    auto name = base::percentDecoded(file).value_or("");
    if (name.ends_with(".yang")) name.resize(name.size() - 5);
    const auto at = name.find('@');
    try {
        return {200, "application/yang",
                schemaText(exchange.schema, name.substr(0, at),
                           at != std::string::npos ? name.substr(at + 1) : "")};
    } catch (const base::Error& error) {
        throw notFound(error.message);
    }
}

/// RFC 6415, whose appendix A has the JSON form.
Response hostMeta(bool isJson) {
    if (isJson)
        return {200, "application/json", R"({"links":[{"rel":"restconf","href":"/restconf"}]})"};
    return {
        200, "application/xrd+xml",
        R"(<XRD xmlns="http://docs.oasis-open.org/ns/xri/xrd-1.0"><Link rel="restconf" href="/restconf"/></XRD>)"};
}

Response serveDescription(const Exchange& exchange, push::Subscriptions& subscriptions) {
    std::string_view path = exchange.request.path;
    if (path.ends_with('/')) path.remove_suffix(1);
    std::function<Response()> get;
    if (path == "/restconf" || path == "/restconf/yang-library-version")
        get = [&] { return apiRoot(exchange, path != "/restconf"); };
    if (path == "/restconf/operations") get = [&] { return listOperations(exchange); };
    if (path == "/.well-known/host-meta" || path == "/.well-known/host-meta.json")
        get = [&] { return hostMeta(path.ends_with(".json")); };
    if (path.starts_with(schemaFolder))
        get = [&] { return download(exchange, path.substr(schemaFolder.size())); };
    if (path.starts_with(streamFolder))
        get = [&] { return openStream(exchange, path.substr(streamFolder.size())); };
    if (path.starts_with(push::urlFolder))
        get = [&] {
            return openSubscription(exchange, subscriptions, path.substr(push::urlFolder.size()));
        };
    if (!get)
        throw notFound("there is no resource " + base::inQuotes(exchange.request.path) +
                       "; data is under /restconf/data");
    auto options = http::checkMethod(exchange.request, readMethods);
    return options ? std::move(*options) : get();
}

}  // namespace

Task<Response> serve(Slices& slices, const Options& flags, Service& service,
                     push::Subscriptions& subscriptions, http::Request& request) {
    Exchange exchange(slices, flags, service, request);
    std::string_view path = request.path;
    if (take(path, "/restconf/data")) {
        const Resource unified{"/restconf/data", Target::Running, Read::State::Added, true};
        co_return co_await serveData(exchange, unified, path);
    }
    if (take(path, "/restconf/ds")) {
        const auto datastore = datastoreNamed(exchange, path);
        co_return co_await serveData(exchange, datastore, path);
    }
    if (!take(path, "/restconf/operations") || path.size() <= 1)
        co_return serveDescription(exchange, subscriptions);
    const auto operation = pathIn(exchange, path);
    if (operation.steps.size() != 1 || operation.target()->kind != Kind::Operation)
        throw notFound(operation.text() +
                       " is not an rpc; data and actions are under /restconf/data");
    if (auto options = http::checkMethod(request, "POST")) co_return std::move(*options);
    co_return co_await invoke(exchange, operation);
}

}  // namespace backplane::server::restconf
