#include "server/push/terms.hpp"

#include <fmt/core.h>

#include "base/escape.hpp"
#include "model/tree/anydata.hpp"

namespace backplane::server::push {
namespace {

using base::Error;
using base::xmlElement;
using base::xmlLeaf;
using model::Node;

constexpr std::size_t maxFilterBytes = std::size_t(256) << 10U;

bool isFirst(const Node& input) { return input.schema().name == "establish-subscription"; }

void readTime(std::optional<base::Time>& time, const Node& parent, std::string_view name) {
    if (const auto* leaf = parent.child(name)) time = base::parseTime(leaf->value());
}

Terms::Centiseconds centisecondsOf(const Node& parent, std::string_view name) {
    return Terms::Centiseconds(base::toNumber(parent.childValue(name)).value_or(0));
}

std::string timeLeaf(std::string_view name, const std::optional<base::Time>& time) {
    return time ? xmlLeaf(name, base::formatTime(*time)) : "";
}

/// A plain path costs less than the same as XPath, since it can be judged on a part of the data.
std::optional<model::Path> asPlainPath(const model::Schema& schema, const std::string& text) {
    try {
        auto path = model::Path::parse(schema, text);
        for (const auto& step : path.steps) {
            if (!step.schema->isData()) return std::nullopt;
        }
        return path;
    } catch (const Error&) {
        return std::nullopt;
    }
}

}  // namespace

Error refusal(ErrorTag tag, std::string reason, std::string message) {
    return Error(tag, std::move(message)).app(std::move(reason));
}

void Terms::readFilter(const Node& holder) {
    subtree = xpath = std::nullopt;
    model::forEachChild(holder, [&](const Node& child) {
        if (child.schema().name.ends_with("-xpath-filter")) xpath = child.value();
        if (child.schema().name.ends_with("-subtree-filter"))
            subtree = model::anydataAsXml(child.schema(), child.typedValue());
    });
}

void Terms::readTarget(const Node& input) {
    auto named = input.childValue("datastore");
    if (!isFirst(input)) {
        if (named == (stream.empty() ? "ietf-datastores:" + datastore : "")) return;
        throw Error(ErrorTag::InvalidValue, "a subscription keeps its stream or its datastore");
    }
    stream = input.childValue("stream");
    if (input.child("stream") != nullptr && stream.empty())
        throw Error(ErrorTag::InvalidValue, "there is no stream without a name");
    datastore = named.substr(named.find(':') + 1);
    if (!stream.empty() || (named.starts_with("ietf-datastores:") && datastore != "conventional" &&
                            datastore != "dynamic"))
        return;
    throw refusal(ErrorTag::InvalidValue, "ietf-yang-push:datastore-not-subscribable",
                  "there is no datastore " + base::inQuotes(named));
}

void Terms::readTrigger(const Node& input, base::Duration shortestPeriod) {
    const auto* periodic = input.child("periodic");
    const auto* onChange = input.child("on-change");
    const bool hasOne = periodic != nullptr || onChange != nullptr;
    if (hasOne && !stream.empty())
        throw Error(ErrorTag::InvalidValue,
                    "periodic and on-change go with a datastore, not with a stream");
    if (isFirst(input) && !hasOne && stream.empty())
        throw Error(ErrorTag::MissingElement,
                    "a subscription to a datastore needs periodic or on-change")
            .with("bad-element", "periodic");
    if (!isFirst(input) && hasOne && period.has_value() != (periodic != nullptr))
        throw Error(ErrorTag::InvalidValue, "a subscription stays periodic or on-change");
    if (periodic != nullptr) {
        period = centisecondsOf(*periodic, "period");
        readTime(anchor, *periodic, "anchor-time");
        const auto shortest = std::chrono::ceil<Centiseconds>(shortestPeriod);
        if (*period >= shortest) return;
        throw refusal(ErrorTag::InvalidValue, "ietf-yang-push:period-unsupported",
                      fmt::format("the shortest period is {} centiseconds (--min-sample-interval)",
                                  shortest.count()))
            .with({input.schema().name + "-datastore-error-info/period-hint",
                   std::to_string(shortest.count()), std::string(pushNs)});
    }
    if (onChange == nullptr) return;
    if (datastore == "candidate" || datastore == "startup")
        throw refusal(ErrorTag::OperationNotSupported, "ietf-yang-push:on-change-unsupported",
                      "changes are sent of running, intended and operational; use periodic");
    dampening = centisecondsOf(*onChange, "dampening-period");
    if (!isFirst(input)) return;
    syncsOnStart = onChange->childValue("sync-on-start") != "false";
    for (const auto& kind : Node::Instances{onChange->child("excluded-change")})
        excluded.emplace(kind.value());
}

void Terms::read(const Node& input, base::Duration shortestPeriod) {
    readTarget(input);
    readTrigger(input, shortestPeriod);
    Terms given;
    given.readFilter(input);
    for (const auto* name : {"stream-filter-name", "selection-filter-ref"}) {
        if (const auto* leaf = input.child(name)) given.filterName = leaf->value();
    }
    if (given.filterName || given.subtree || given.xpath)
        std::tie(filterName, subtree, xpath) =
            std::tie(given.filterName, given.subtree, given.xpath);
    if (const auto* encoding = input.child("encoding"))
        isJson = encoding->value().ends_with(":encode-json");
    readTime(given.replayStart, input, "replay-start-time");
    readTime(given.stop, input, "stop-time");
    if (given.replayStart && *given.replayStart >= base::now())
        throw Error(ErrorTag::InvalidValue, "replay-start-time must be in the past");
    if (given.stop && *given.stop <= given.replayStart.value_or(base::now()))
        throw Error(ErrorTag::InvalidValue, given.replayStart
                                                ? "stop-time must be after replay-start-time"
                                                : "stop-time must be in the future");
    if (given.replayStart) replayStart = given.replayStart;
    if (given.stop) stop = given.stop;
}

std::optional<model::Path> Terms::filterPath(const model::Schema& schema) const {
    if (!filterName) return std::nullopt;
    auto path = model::Path::parse(
        schema, stream.empty()
                    ? "/ietf-subscribed-notifications:filters/ietf-yang-push:selection-filter"
                    : "/ietf-subscribed-notifications:filters/stream-filter");
    path.steps.back().keys = {filterName};
    return path;
}

Filter Terms::filter(const model::Schema& schema) const {
    try {
        if (subtree.value_or("").size() + xpath.value_or("").size() > maxFilterBytes)
            throw Error(ErrorTag::TooBig,
                        fmt::format("a subscription's filter may have {} bytes", maxFilterBytes));
        if (subtree)
            return {model::Selection::fromSubtree(
                schema.root(), model::Document::fromXmlFragment(*subtree).root())};
        if (!xpath) return {};
        if (const auto path = stream.empty() ? asPlainPath(schema, *xpath) : std::nullopt)
            return {model::Selection::fromPath(schema, *path)};
        model::XPath compiled(*xpath, {&schema});
        const Node nothing(schema.root(), nullptr);
        if (stream.empty()) std::ignore = compiled.select({&nothing});
        return {std::nullopt, std::move(compiled)};
    } catch (const Error& error) {
        throw refusal(ErrorTag::InvalidValue, "ietf-subscribed-notifications:filter-unsupported",
                      error.message);
    }
}

telemetry::Watch Terms::watch(const model::Schema& schema, const Client& client) const {
    telemetry::Watch watch{{client}};
    auto& read = watch.read;
    // Subscribers share their reads, so theirs is the shared candidate.
    read.client.hasPrivateCandidate = false;
    read.filter = filter(schema);
    if (datastore == "operational") read.state = Read::State::Operational;
    if (datastore == "candidate") read.source = Target::Candidate;
    if (datastore == "startup") read.source = Target::Startup;
    if (period) watch.trigger = telemetry::Watch::Trigger::Period;
    watch.period = period.value_or(Centiseconds());
    watch.anchor = anchor;
    watch.dampening = dampening;
    return watch;
}

std::string Terms::xml() const {
    const std::string kind = stream.empty() ? "datastore" : "stream";
    const auto ns = stream.empty() ? pushNs : subscribedNs;
    std::string filterText;
    base::appendXmlText(filterText, filterName.value_or(xpath.value_or("")));
    auto out = filterName
                   ? xmlElement(stream.empty() ? "selection-filter-ref" : "stream-filter-name",
                                filterText, ns)
               : xpath   ? xmlElement(kind + "-xpath-filter", filterText, ns)
               : subtree ? xmlElement(kind + "-subtree-filter", *subtree, ns)
                         : "";
    out += timeLeaf("stop-time", stop) +
           xmlLeaf("encoding", isJson ? "ietf-subscribed-notifications:encode-json"
                                      : "ietf-subscribed-notifications:encode-xml");
    if (!stream.empty())
        return out + xmlLeaf("stream", stream) + timeLeaf("replay-start-time", replayStart);
    out += xmlElement("datastore", "ietf-datastores:" + datastore, pushNs);
    if (period)
        return out + xmlElement("periodic",
                                xmlLeaf("period", std::to_string(period->count())) +
                                    timeLeaf("anchor-time", anchor),
                                pushNs);
    auto policy = xmlLeaf("dampening-period", std::to_string(dampening.count())) +
                  xmlLeaf("sync-on-start", syncsOnStart ? "true" : "false");
    for (const auto& change : excluded) policy += xmlLeaf("excluded-change", change);
    return out + xmlElement("on-change", policy, pushNs);
}

}  // namespace backplane::server::push
