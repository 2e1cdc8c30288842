// Subscribe: section 3.5 of the specification.

#include <fmt/core.h>

#include <algorithm>

#include "base/log.hpp"
#include "server/gnmi/bundle.hpp"

namespace backplane::server::gnmi {
namespace {

using telemetry::Update;
using telemetry::Watch;
using wire::SubscriptionList;

constexpr int maxPathsOfAList = 1024;
constexpr auto counterPeriod = std::chrono::seconds(10);
constexpr auto longestInterval = std::chrono::years(100);

/// The paths of a list that have the same mode and origin.
struct Group {
    Style style;
    Watch watch{};
};

/// What the watches of one call share.
struct Stream {
    std::shared_ptr<Exchange> exchange;
    std::size_t unsynced;
    bool updatesOnly;
    Condition synced;
};

/// TARGET_DEFINED samples these, and sends the rest on change.
bool isCounter(const model::SchemaNode& node) {
    if (!node.state || node.kind != model::Kind::Leaf || node.isKey) return false;
    // A list without keys is one value, so it is not taken apart.
    for (const auto* above = node.parent; above != nullptr; above = above->parent) {
        if (above->isMultiple() && above->keys.empty()) return false;
    }
    return node.types[0].name == "uint64" || node.parent->name == "counters" ||
           node.parent->name == "statistics";
}

bool holdsCounter(const model::SchemaNode* node) {
    return node == nullptr || isCounter(*node) ||
           (node->holdsState && std::ranges::any_of(node->children, holdsCounter));
}

base::Duration intervalOf(const Exchange& exchange, std::uint64_t nanoseconds,
                          std::string_view name) {
    const std::chrono::nanoseconds interval(
        std::min<std::uint64_t>(nanoseconds, std::chrono::nanoseconds(longestInterval).count()));
    const auto shortest = exchange.telemetry.shortestPeriod();
    if (nanoseconds == 0 || interval >= shortest) return interval;
    throw Refusal(Code::InvalidArgument,
                  fmt::format("{} is at least {} nanoseconds (--min-sample-interval)", name,
                              shortest.count()));
}

void setMode(Watch& watch, const Exchange& exchange, const wire::Subscription& asked) {
    watch.heartbeat = intervalOf(exchange, asked.heartbeat_interval(), "heartbeat_interval");
    if (!wire::SubscriptionMode_IsValid(asked.mode()))
        throw Refusal(Code::InvalidArgument,
                      "the mode must be TARGET_DEFINED, ON_CHANGE or SAMPLE");
    if (asked.mode() == wire::TARGET_DEFINED && asked.sample_interval() != 0)
        throw Refusal(Code::InvalidArgument, "sample_interval goes with the mode SAMPLE");
    if (asked.mode() != wire::SAMPLE) return;
    watch.trigger =
        asked.suppress_redundant() ? Watch::Trigger::Differences : Watch::Trigger::Period;
    watch.period = std::max(intervalOf(exchange, asked.sample_interval(), "sample_interval"),
                            exchange.telemetry.shortestPeriod());
}

void keepOnly(Group& group, bool counters) {
    group.style.shows = [counters](const model::Node& leaf) {
        return isCounter(leaf.schema()) == counters;
    };
    group.watch.narrows = [counters, narrow = group.watch.narrows](const model::Node& node) {
        const auto& schema = node.schema();
        return (schema.isKey || !schema.isTerminal() || isCounter(schema) == counters) &&
               (!narrow || narrow(node));
    };
}

std::vector<Group> groupsOf(const Exchange& exchange, const wire::SubscribeRequest& request) {
    const auto& list = request.subscribe();
    const auto& schema = *exchange.schema;
    std::map<std::pair<std::string, std::string>, std::pair<Group, bool>> byMode;
    for (const auto& asked : list.subscription()) {
        auto mode = list.mode() == SubscriptionList::STREAM ? asked : wire::Subscription();
        mode.clear_path();
        auto& [group, isTargetDefined] = byMode[{mode.SerializeAsString(), asked.path().origin()}];
        group.style.paths.add(schema, list.prefix(), asked.path());
        setMode(group.watch, exchange, mode);
        isTargetDefined =
            list.mode() == SubscriptionList::STREAM && mode.mode() == wire::TARGET_DEFINED;
    }
    std::vector<Group> groups;
    for (auto& entry : byMode) {
        auto& [group, isTargetDefined] = entry.second;
        const auto& paths = group.style.paths;
        group.style.encoding = list.encoding();
        group.style.target = list.prefix().target();
        group.watch.read = {exchange.client,
                            Target::Running,
                            Read::State::Added,
                            telemetry::filterOf(schema, paths.all),
                            {model::Defaults::ReportAll}};
        group.watch.narrows = narrowing(paths, list.use_models(), request.extension());
        if (isTargetDefined && std::ranges::any_of(paths.all, holdsCounter, &model::Path::target)) {
            auto& sampled = groups.emplace_back(group);
            sampled.watch.trigger = Watch::Trigger::Period;
            sampled.watch.period =
                std::max<base::Duration>(counterPeriod, exchange.telemetry.shortestPeriod());
            keepOnly(sampled, true);
            keepOnly(group, false);
        }
        groups.push_back(std::move(group));
    }
    return groups;
}

void sendSync(const Exchange& exchange) {
    wire::SubscribeResponse response;
    response.set_sync_response(true);
    exchange.call->write(response.SerializeAsString());
}

Task<> sendUpdate(Exchange& exchange, const Style& style, const Update& update) {
    co_await exchange.inSlices([&] {
        const auto send = [&](const std::string& notification) {
            std::string response;
            appendField(response, wire::SubscribeResponse::kUpdateFieldNumber, notification);
            if (telemetry::Telemetry::hasRoom(exchange.call->backlog() + response.size()) &&
                !*exchange.client.hasLeft)
                return exchange.call->write(std::move(response));
            Slices::await(exchange.send(std::move(response)));
        };
        Bundle bundle(style, update.time, send);
        update.kind == Update::Kind::Changes ? bundle.add(update.changes)
                                             : bundle.addLeafs(*update.root);
        if (!bundle.empty()) send(bundle.take());
    });
}

Task<> deliver(std::shared_ptr<Stream> stream, std::shared_ptr<const Style> style,
               const Update& update) {
    auto& exchange = *stream->exchange;
    const bool isFirst = update.kind == Update::Kind::First;
    try {
        if (update.kind == Update::Kind::Suspended) throw stoppedReading();
        if (update.error &&
            (update.kind == Update::Kind::Ended || stream->unsynced != 0 ||
             update.failingFor > base::seconds(exchange.telemetry.options.requestTimeout)))
            throw base::Error(*update.error);
        if (update.error)
            log::info("a sample for {} has failed: {}", exchange.client.user,
                      update.error->message);
        while (!isFirst && stream->updatesOnly && stream->unsynced != 0 &&
               !*exchange.client.hasLeft)
            co_await stream->synced.wait();
        if (update.root != nullptr && !(isFirst && stream->updatesOnly))
            co_await sendUpdate(exchange, *style, update);
        if (!isFirst || --stream->unsynced != 0) co_return;
        sendSync(exchange);
        stream->synced.notify();
    } catch (...) {
        exchange.fail();
    }
}

Task<> sendOnce(Exchange& exchange, const std::vector<Group>& groups) {
    for (const auto& group : groups) {
        auto read = group.watch.read;
        read.print.visible = group.watch.narrows;
        const auto sample = co_await telemetry::takeSample(exchange.service, std::move(read));
        const Update update{Update::Kind::Whole, sample->time, sample->root.get()};
        co_await sendUpdate(exchange, group.style, update);
    }
}

Task<> serveStream(Exchange& exchange, std::vector<Group> groups, bool updatesOnly) {
    const auto stream = std::make_shared<Stream>(Stream{
        exchange.shared_from_this(), groups.size(), updatesOnly, Condition(exchange.runtime.loop)});
    const std::shared_ptr<void> wake(nullptr, [&](void*) {
        if (!exchange.runtime.isStopping) stream->synced.notify();
    });
    std::vector<std::unique_ptr<telemetry::Watching>> watches;
    for (auto& [style, watch] : groups) {
        watch.tellsOfDeparted = true;
        watch.backlog = [call = exchange.call] { return call->backlog(); };
        watch.deliver =
            std::bind_front(deliver, stream, std::make_shared<const Style>(std::move(style)));
        watches.push_back(exchange.telemetry.watch(std::move(watch)));
    }
    wire::SubscribeRequest request;
    const bool hasMore = co_await exchange.receive(request);
    if (hasMore)
        throw Refusal(Code::InvalidArgument,
                      "a stream takes no further request; start another call");
    std::ignore = co_await exchange.ended;
}

}  // namespace

Task<> subscribe(Exchange& exchange) {
    wire::SubscribeRequest request;
    base::Timer patience(exchange.runtime.loop);
    patience.start(base::seconds(exchange.telemetry.options.requestTimeout), [&] {
        exchange.finish(Code::InvalidArgument, "no request came (--request-timeout)");
    });
    std::ignore = co_await exchange.receive(request);
    patience.cancel();
    const auto& list = request.subscribe();
    if (list.subscription().empty() || !SubscriptionList::Mode_IsValid(list.mode()))
        throw Refusal(Code::InvalidArgument,
                      "the first request must be a subscription list, with a mode and a path");
    if (list.subscription_size() > maxPathsOfAList)
        throw Refusal(Code::ResourceExhausted,
                      fmt::format("a subscription list may have {} paths", maxPathsOfAList));
    exchange.requireRight("/ietf-subscribed-notifications:establish-subscription");
    requireEncoding(list.encoding());
    std::vector<Group> groups;
    co_await exchange.inSlices([&] { groups = groupsOf(exchange, request); });
    if (exchange.schema != exchange.service.schemaPtr())
        throw Refusal(Code::Unavailable, "the modules changed meanwhile; try again");
    std::vector<std::shared_ptr<void>> places(groups.size());
    for (auto& place : places) place = exchange.telemetry.takePlace();
    if (list.mode() == SubscriptionList::STREAM)
        co_return co_await serveStream(exchange, std::move(groups), list.updates_only());
    if (!list.updates_only()) co_await sendOnce(exchange, groups);
    sendSync(exchange);
    for (wire::SubscribeRequest next; list.mode() == SubscriptionList::POLL;) {
        const bool hasMore = co_await exchange.receive(next);
        if (!hasMore) break;
        if (!next.has_poll())
            throw Refusal(Code::InvalidArgument, "only polls may follow the subscription list");
        co_await sendOnce(exchange, groups);
        sendSync(exchange);
    }
}

}  // namespace backplane::server::gnmi
