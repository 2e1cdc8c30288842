// Event streams (RFC 8040 section 6), and /restconf-state, which lists them.

#include <fmt/core.h>

#include "base/escape.hpp"
#include "server/restconf/exchange.hpp"
#include "server/restconf/restconf.hpp"

namespace backplane::server::restconf {
namespace {

using model::xmlElement;
using model::xmlLeaf;

std::optional<model::Time> timeOf(const Exchange& exchange, const std::string& name) {
    const auto text = exchange.parameter(name);
    const auto time = text ? model::parseTime(*text) : std::nullopt;
    if (text && !time)
        throw badRequest(name + " must be a time such as 2026-01-31T12:00:00Z, not " +
                         model::inQuotes(*text));
    return time;
}

std::string notificationJson(model::Time time, const model::Node& root,
                             const model::PrintOptions& options) {
    std::string content;
    model::printJsonChildren(content, root, options);
    return fmt::format(R"({{"ietf-restconf:notification":{{"eventTime":"{}",{}}})",
                       model::formatTime(time), content.substr(1));
}

std::string capabilitiesXml() {
    std::string out;
    for (const char* name : {"defaults:1.0?basic-mode=explicit", "depth:1.0", "fields:1.0",
                             "filter:1.0", "replay:1.0", "with-defaults:1.0",
                             "with-operational-defaults:1.0", "with-origin:1.0", "yang-patch:1.0"})
        out += xmlLeaf("capability", fmt::format("urn:ietf:params:restconf:capability:{}", name));
    return xmlElement("capabilities", out);
}

std::string streamsXml(const Core& core, const std::string& origin) {
    std::string out;
    for (const auto& [name, subscribers] : core.events.streams()) {
        auto entry =
            xmlLeaf("name", name) + xmlLeaf("description", describeStream(name)) +
            "<replay-support>true</replay-support>" +
            xmlLeaf("replay-log-creation-time", model::formatTime(core.events.logCreated()));
        for (const char* encoding : {"xml", "json"})
            entry += xmlElement(
                "access", xmlLeaf("encoding", encoding) +
                              xmlLeaf("location", fmt::format("{}{}{}/{}", origin, streamFolder,
                                                              name, encoding)));
        out += xmlElement("stream", entry);
    }
    return xmlElement("streams", out);
}

}  // namespace

Response openStream(const Exchange& exchange, std::string_view name) {
    auto& events = exchange.core.events;
    exchange.allowParameters("filter start-time stop-time");
    const bool isJson = name.ends_with("/json");
    if (isJson || name.ends_with("/xml")) name = name.substr(0, name.rfind('/'));
    Subscription subscription{exchange.request.client,
                              model::percentDecoded(name).value_or(""),
                              {},
                              timeOf(exchange, "start-time"),
                              timeOf(exchange, "stop-time")};
    if (!events.streams().contains(subscription.stream))
        throw notFound("there is no stream " + model::inQuotes(name));
    if (!accepts(exchange.request, "text/event-stream"))
        throw Refusal(406, "invalid-value", "the Accept header must allow text/event-stream");
    exchange.requireRight("/notifications:create-subscription");
    if (const auto filter = exchange.parameter("filter"))
        subscription.filter.xpath.emplace(*filter, model::Prefixes{&exchange.schema});
    events.check(subscription);
    Response response{200, "text/event-stream"};
    response.events = [&events, subscription, isJson](const http::Feed& feed) mutable {
        subscription.deliver = [&feed, isJson](model::Time time, const model::Node& root,
                                               const model::PrintOptions& options) {
            feed.send((isJson ? notificationJson : notificationXml)(time, root, options));
        };
        subscription.completed = feed.end;
        return events.subscribe(subscription);
    };
    return response;
}

void provideState(Core& core) {
    const auto& options = core.options;
    if (options.restconfPort == 0) return;
    const bool isIpv6 = options.address.find(':') != std::string::npos;
    const auto own =
        fmt::format("https://{}:{}", isIpv6 ? "[" + options.address + "]" : options.address,
                    options.restconfPort);
    core.providers["/ietf-restconf-monitoring:restconf-state"] = [&core, own](
                                                                     const model::Selection&,
                                                                     const Client& client) {
        return capabilitiesXml() + streamsXml(core, client.origin.empty() ? own : client.origin);
    };
}

}  // namespace backplane::server::restconf
