#include <fmt/core.h>

#include "base/escape.hpp"
#include "server/netconf/rpc.hpp"
#include "server/service/schema_text.hpp"

namespace backplane::server {
namespace {

using base::Error;

// draft-ietf-netconf-list-pagination-nc-11.
model::Page pageOf(const model::Element& parameters) {
    std::map<std::string_view, std::optional<std::string_view>> given{
        {"limit", {}}, {"offset", {}}, {"cursor", {}}};
    for (const auto& parameter : parameters.children()) {
        const auto known = given.find(parameter.name());
        if (known == given.end()) {
            throw badParameter(ErrorTag::OperationNotSupported, parameter.name(),
                               "list-pagination takes limit, offset and cursor, not " +
                                   base::inQuotes(parameter.name()));
        }
        if (std::exchange(known->second, parameter.text()))
            throw badParameter(ErrorTag::BadElement, parameter.name(),
                               fmt::format("{} is given twice", parameter.name()));
    }
    return model::Page::parse(given["limit"], given["offset"], given["cursor"]);
}

Read readFor(const Rpc& rpc, const std::string& fallbackDefaults) {
    Read request{rpc.client};
    request.filter = rpc.filter();
    if (const auto* paging = rpc.find("list-pagination");
        paging != nullptr && paging->first != nullptr)
        request.page = pageOf(*paging);
    request.print.defaults =
        model::defaultsNamed(rpc.value("with-defaults").value_or(fallbackDefaults)).value();
    return request;
}

std::optional<base::Time> timeOf(const Rpc& rpc, std::string_view name) {
    const auto* given = rpc.find(name);
    const auto time = given != nullptr ? base::parseTime(base::trim(given->text())) : std::nullopt;
    if (given == nullptr || time) return time;
    throw badParameter(ErrorTag::BadElement, name,
                       fmt::format("{} is not a time such as 2026-01-31T12:00:00Z",
                                   base::inQuotes(given->text())));
}

Task<std::string> reply(Rpc& rpc, Read request, std::string startTag) {
    auto& session = rpc.session;
    if (const auto since = timeOf(rpc, "if-modified-since")) {
        const auto modified = rpc.service.versionOf(request.source).modified;
        if (!rpc.envelope.attribute("", "last-modified"))
            base::appendXmlAttribute(session.replyAttributes, "last-modified",
                                     base::formatTime(modified));
        if (modified <= *since) co_return "<data/>";
    }
    rpc.data = std::move(startTag);
    request.print.withMarks = session.takesMarks;
    if (session.settings.indent == 0)
        request.send = [&session](std::string part) { return session.sendPart(std::move(part)); };
    const Printer print = [&](const model::Node& root, const model::PrintOptions& options) {
        const std::shared_ptr<void> close(nullptr, [&](void*) { rpc.data += "</data>"; });
        model::printXmlChildren(rpc.data, root, options);
    };
    co_await rpc.service.read(std::move(request), print);
    co_return "";
}

}  // namespace

Task<std::string> get(Rpc& rpc) {
    auto request = readFor(rpc, rpc.session.settings.withDefaults);
    request.state = Read::State::Added;
    return reply(rpc, std::move(request), "<data>");
}

Task<std::string> getConfig(Rpc& rpc) {
    auto request = readFor(rpc, rpc.session.settings.withDefaults);
    request.source = rpc.targetOf(rpc.choice("source", "running candidate startup"));
    return reply(rpc, std::move(request), "<data>");
}

// RFC 8526 section 3.1.1.
Task<std::string> getData(Rpc& rpc) {
    const auto& named = rpc.need("datastore");
    const auto name = rpc.datastoreOf(named);
    const bool isOperational = name == "operational";
    auto request = readFor(rpc, isOperational ? "report-all" : rpc.session.settings.withDefaults);
    if (isOperational) request.state = Read::State::Operational;
    if (!isOperational && name != "intended")
        request.source = name == nameOf(Target::Factory) ? Target::Factory : rpc.targetOf(named);
    request.onlyConfig = rpc.value("config-filter") == "true";
    request.print.onlyState = rpc.value("config-filter") == "false";
    request.print.depth =
        unsigned(base::toNumber(rpc.value("max-depth").value_or("")).value_or(UINT_MAX));
    request.withOrigin = rpc.value("with-origin").has_value();
    request.negateOrigins = rpc.find("negated-origin-filter") != nullptr;
    request.origins = rpc.values(request.negateOrigins ? "negated-origin-filter" : "origin-filter");
    if (request.negateOrigins && rpc.find("origin-filter") != nullptr)
        throw badParameter(ErrorTag::BadElement, "origin-filter",
                           "give origin-filter or negated-origin-filter, not both");
    if (!isOperational && (request.withOrigin || !request.origins.empty()))
        throw badParameter(ErrorTag::InvalidValue, "with-origin",
                           "only the operational datastore has origins");
    return reply(rpc, std::move(request),
                 R"(<data xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-nmda">)");
}

// RFC 6022 section 3.1.
Task<std::string> getSchema(Rpc& rpc) {
    co_return schemaReply(rpc.service.schema(),
                          std::string(base::trim(rpc.need("identifier").text())),
                          rpc.operation.childText("version"), rpc.operation.childText("format"));
}

Task<std::string> createSubscription(Rpc& rpc) {
    auto& session = rpc.session;
    if (session.subscription)
        throw Error(ErrorTag::OperationFailed, "this session has a subscription already")
            .layer("protocol");
    if (session.sessions.subscriptions.hasAnyOf(rpc.client))
        throw Error(ErrorTag::OperationNotSupported, "this session has used establish-subscription")
            .layer("protocol");
    Subscription subscription{rpc.client,
                              rpc.find("stream") != nullptr
                                  ? std::string(rpc.operation.childText("stream"))
                                  : defaultStream,
                              rpc.filter(), timeOf(rpc, "startTime"), timeOf(rpc, "stopTime")};
    subscription.deliver = [&session](base::Time time, const model::Node& root,
                                      const model::PrintOptions& options) {
        session.notify(time, root, options);
    };
    subscription.completed = [&session] { session.subscription.reset(); };
    rpc.service.check(subscription);
    session.afterReply = [&session, subscription] {
        session.subscription = session.sessions.service.subscribe(subscription);
    };
    co_return "";
}

}  // namespace backplane::server
