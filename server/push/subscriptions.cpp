#include "server/push/subscriptions.hpp"

#include <algorithm>

#include "base/escape.hpp"

namespace backplane::server::push {
namespace {

using base::Error;
using base::xmlLeaf;
using model::Node;

constexpr const char* module = "ietf-subscribed-notifications";
/// RFC 8639 section 6 leaves the lower half to configured subscriptions.
constexpr std::uint32_t dynamicIds = 1U << 31U;

bool owns(const Client& client, const Receiver& receiver) {
    return client.session == receiver.client.session && client.user == receiver.client.user;
}

std::string reason(std::string_view name) { return std::string(module) + ":" + std::string(name); }

std::string streamsXml(const Service& service) {
    std::string out;
    for (const auto& [name, logCreated] : service.streams()) {
        out += base::xmlElement(
            "stream", xmlLeaf("name", name) + xmlLeaf("description", describeStream(name)) +
                          "<replay-support/>" +
                          xmlLeaf("replay-log-creation-time", base::formatTime(logCreated)));
    }
    return out;
}

}  // namespace

Subscriptions::Subscriptions(telemetry::Telemetry& telemetry, Builtins& builtins)
    : telemetry_(telemetry) {
    const auto path = [](std::string_view name) { return "/" + reason(name); };
    auto& handlers = builtins.handlers;
    handlers[path("establish-subscription")] = std::bind_front(&Subscriptions::establish, this);
    handlers[path("modify-subscription")] = std::bind_front(&Subscriptions::modify, this);
    handlers[path("delete-subscription")] = handlers[path("kill-subscription")] =
        std::bind_front(&Subscriptions::remove, this);
    handlers["/ietf-yang-push:resync-subscription"] = std::bind_front(&Subscriptions::resync, this);
    builtins.providers[path("streams")] = [this](const model::Selection&, const Client&) {
        return streamsXml(telemetry_.service);
    };
    builtins.providers[path("subscriptions")] = [this](const model::Selection&,
                                                       const Client& reader) {
        std::string out;
        for (const auto& [id, receiver] : all_) out += receiver->xmlFor(reader);
        return out;
    };
    builtins.onCommit.emplace_back([this](const model::Delta& change) {
        const auto isOfFilters = [](const model::Delta& top) {
            return top.schema().module->name == module;
        };
        if (std::ranges::any_of(change.children, isOfFilters))
            telemetry_.runtime.tasks.spawn(followFilters());
    });
}

bool Subscriptions::has(std::uint64_t id, const Client& client) const {
    return all_.contains(id) && owns(client, *all_.at(id));
}

bool Subscriptions::hasAnyOf(const Client& client) const {
    return std::ranges::any_of(all_,
                               [&](const auto& entry) { return owns(client, *entry.second); });
}

void Subscriptions::endAllOf(const Client& client) {
    for (auto next = all_.begin(); next != all_.end();) {
        if (const auto receiver = next++->second; owns(client, *receiver)) receiver->end();
    }
}

std::shared_ptr<void> Subscriptions::open(std::uint64_t id, Outlet outlet) {
    const auto receiver = all_.at(id);
    receiver->start(std::move(outlet));
    return {receiver.get(), [receiver](void*) { receiver->end(); }};
}

Subscriptions::ReceiverPtr Subscriptions::named(const Node& input, const Client* client) const {
    const auto text = input.childValue("id");
    const auto id = base::toNumber(text).value_or(0);
    if (client != nullptr ? has(id, *client) : all_.contains(id)) return all_.at(id);
    throw refusal(
        ErrorTag::InvalidValue,
        input.schema().module->name == module ? reason("no-such-subscription")
                                              : "ietf-yang-push:no-such-subscription-resync",
        (client != nullptr ? "you have no subscription " : "there is no subscription ") + text)
        .because(ErrorCause::NoSuchSubscription);
}

void Subscriptions::afterReply(const Client& client, base::Callback next) const {
    client.session ? outletOf(client).afterReply(std::move(next)) : next();
}

Task<> Subscriptions::complete(Terms& terms, Client client) {
    auto& service = telemetry_.service;
    const auto schema = service.schemaPtr();
    if (const auto path = terms.filterPath(*schema)) {
        Read read{client};
        read.filter = telemetry::filterOf(*schema, std::vector(1, *path));
        const auto sample = co_await telemetry::takeSample(service, std::move(read));
        const auto* entry = path->find(*sample->root);
        if (entry == nullptr)
            throw refusal(ErrorTag::InvalidValue, reason("filter-unsupported"),
                          "there is no filter " + base::inQuotes(*terms.filterName));
        terms.readFilter(*entry);
    }
    std::ignore = terms.filter(service.schema());
    if (!terms.stream.empty()) service.check(Subscription{client, terms.stream});
    if (terms.datastore == "startup" && !telemetry_.options.withStartup)
        throw refusal(ErrorTag::InvalidValue, "ietf-yang-push:datastore-not-subscribable",
                      "there is no startup datastore");
    if (terms.isJson && client.session)
        throw refusal(ErrorTag::InvalidValue, reason("encoding-unsupported"),
                      "NETCONF carries only XML");
}

Task<std::string> Subscriptions::establish(const Client& client, const Node& input) {
    Terms terms;
    terms.isJson = client.speaksJson;
    terms.read(input, telemetry_.shortestPeriod());
    co_await complete(terms, client);
    std::optional<Outlet> outlet;
    if (client.session) outlet = outletOf(client);
    std::uint32_t id = 0;
    while (id == 0 || all_.contains(id)) id = dynamicIds | count_++;
    ReceiverPtr receiver;
    try {
        receiver = std::make_shared<Receiver>(telemetry_, id, client, terms,
                                              [this, id] { all_.erase(id); });
    } catch (const Error& error) {
        throw refusal(error.tag, reason("insufficient-resources"), error.message);
    }
    all_.emplace(id, receiver);
    if (outlet) outlet->afterReply([receiver, outlet] { receiver->start(*outlet); });
    auto output = xmlLeaf("id", std::to_string(id));
    const auto logCreated = telemetry_.service.streams().at(0).logCreated;
    if (terms.replayStart && *terms.replayStart < logCreated)
        output += xmlLeaf("replay-start-time-revision", base::formatTime(logCreated));
    co_return output + receiver->uriXml();
}

Task<std::string> Subscriptions::modify(const Client& client, const Node& input) {
    const auto receiver = named(input, &client);
    auto terms = receiver->terms;
    terms.read(input, telemetry_.shortestPeriod());
    co_await complete(terms, client);
    // RFC 8650 section 3.4: the reply and the updates take different ways, so the change is marked.
    afterReply(client, [receiver, terms] { receiver->change(terms, !receiver->client.session); });
    co_return "";
}

Task<std::string> Subscriptions::resync(const Client& client, const Node& input) {
    const auto receiver = named(input, &client);
    if (receiver->terms.period || !receiver->terms.stream.empty())
        throw refusal(ErrorTag::OperationNotSupported, "ietf-yang-push:on-change-sync-unsupported",
                      "only a subscription to changes can be sent again");
    afterReply(client, [receiver] { receiver->resync(); });
    co_return "";
}

Task<std::string> Subscriptions::remove(const Client& client, const Node& input) {
    input.schema().name == "kill-subscription"
        ? named(input, nullptr)->terminate(reason("no-such-subscription"))
        : named(input, &client)->end();
    co_return "";
}

Task<> Subscriptions::followFilters() {
    co_await telemetry_.runtime.tasks.sleep({});
    const auto all = all_;
    for (const auto& entry : all) {
        const auto receiver = entry.second;
        auto terms = receiver->terms;
        if (!terms.filterName) continue;
        try {
            co_await complete(terms, receiver->client);
            if (terms.subtree != receiver->terms.subtree || terms.xpath != receiver->terms.xpath)
                receiver->change(terms, true);
        } catch (const Error&) {
            receiver->terminate(reason("filter-unavailable"));
        }
    }
}

}  // namespace backplane::server::push
