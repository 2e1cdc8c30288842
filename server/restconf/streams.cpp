// Event streams (RFC 8040 section 6) with /restconf-state, which lists them, and subscriptions.

#include <fmt/core.h>

#include <algorithm>

#include "base/escape.hpp"
#include "server/restconf/exchange.hpp"
#include "server/restconf/restconf.hpp"

namespace backplane::server::restconf {
namespace {

using base::xmlElement;
using base::xmlLeaf;

std::optional<base::Time> timeOf(const Exchange& exchange, const std::string& name) {
    const auto text = exchange.parameter(name);
    const auto time = text ? base::parseTime(*text) : std::nullopt;
    if (text && !time)
        throw badRequest(name + " must be a time such as 2026-01-31T12:00:00Z, not " +
                         base::inQuotes(*text));
    return time;
}

void requireEvents(const Exchange& exchange) {
    if (!accepts(exchange.request, "text/event-stream"))
        throw Refusal(406, ErrorTag::InvalidValue,
                      "the Accept header must allow text/event-stream");
}

std::string capabilitiesXml() {
    std::string out;
    for (const char* name :
         {"defaults:1.0?basic-mode=explicit", "cursor:1.0", "depth:1.0", "fields:1.0", "filter:1.0",
          "limit:1.0", "offset:1.0", "replay:1.0", "with-defaults:1.0",
          "with-operational-defaults:1.0", "with-origin:1.0", "yang-patch:1.0"})
        out += xmlLeaf("capability", fmt::format("urn:ietf:params:restconf:capability:{}", name));
    return xmlElement("capabilities", out);
}

std::string streamsXml(const Service& service, const std::string& origin) {
    std::string out;
    for (const auto& [name, logCreated] : service.streams()) {
        auto entry = xmlLeaf("name", name) + xmlLeaf("description", describeStream(name)) +
                     "<replay-support>true</replay-support>" +
                     xmlLeaf("replay-log-creation-time", base::formatTime(logCreated));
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
    auto& service = exchange.service;
    exchange.allowParameters("filter start-time stop-time");
    const bool isJson = name.ends_with("/json");
    if (isJson || name.ends_with("/xml")) name = name.substr(0, name.rfind('/'));
    Subscription subscription{exchange.request.client,
                              base::percentDecoded(name).value_or(""),
                              {},
                              timeOf(exchange, "start-time"),
                              timeOf(exchange, "stop-time")};
    if (std::ranges::count(service.streams(), subscription.stream, &Service::Stream::name) == 0)
        throw notFound("there is no stream " + base::inQuotes(name));
    requireEvents(exchange);
    exchange.requireRight("/notifications:create-subscription");
    if (const auto filter = exchange.parameter("filter"))
        subscription.filter.xpath.emplace(*filter, model::Prefixes{&exchange.schema});
    service.check(subscription);
    Response response{200, "text/event-stream"};
    response.events = [&service, subscription, isJson](const http::Feed& feed) mutable {
        subscription.deliver = [&feed, isJson](base::Time time, const model::Node& root,
                                               const model::PrintOptions& options) {
            feed.send(notificationText(isJson, time, root, options));
        };
        subscription.completed = feed.end;
        return service.subscribe(subscription);
    };
    return response;
}

// RFC 8650 section 3.4.
Response openSubscription(const Exchange& exchange, push::Subscriptions& subscriptions,
                          std::string_view name) {
    exchange.allowParameters("");
    const auto id = base::toNumber(name).value_or(0);
    if (!subscriptions.has(id, exchange.request.client))
        throw notFound("you have no subscription " + base::inQuotes(name));
    requireEvents(exchange);
    if (subscriptions.isOpen(id))
        throw Refusal(409, ErrorTag::InUse, "another request is reading this subscription");
    Response response{200, "text/event-stream"};
    response.events = [&subscriptions, id](const http::Feed& feed) {
        return subscriptions.open(id, {feed.send, feed.backlog, feed.end});
    };
    return response;
}

void provideState(Builtins& builtins, const Options& options, const Service& service) {
    if (options.restconfPort == 0) return;
    const bool isIpv6 = options.address.find(':') != std::string::npos;
    const auto own =
        fmt::format("https://{}:{}", isIpv6 ? "[" + options.address + "]" : options.address,
                    options.restconfPort);
    builtins.providers["/ietf-restconf-monitoring:restconf-state"] = [&service, own](
                                                                         const model::Selection&,
                                                                         const Client& client) {
        return capabilitiesXml() + streamsXml(service, client.origin.empty() ? own : client.origin);
    };
}

}  // namespace backplane::server::restconf
