#include "server/restconf/exchange.hpp"

#include <fmt/core.h>

#include <algorithm>

namespace backplane::server::restconf {
namespace {

/// A weak comparison also takes W/ in front of the tag.
bool lists(std::string_view header, const std::vector<std::string>& tags, bool isWeak,
           bool exists) {
    return exists && std::ranges::any_of(base::split(header, ','), [&](const std::string& item) {
               auto tag = base::trim(item);
               if (isWeak && tag.starts_with("W/")) tag.remove_prefix(2);
               return tag == "*" || std::ranges::count(tags, tag) != 0;
           });
}

std::string entityTag(const std::string& version, Encoding encoding) {
    return fmt::format("\"{}-{}\"", version, encoding == Encoding::Json ? "json" : "xml");
}

}  // namespace

Refusal badRequest(std::string message) {
    return {400, ErrorTag::InvalidValue, std::move(message)};
}
Refusal notFound(std::string message) { return {404, ErrorTag::InvalidValue, std::move(message)}; }

void requireName(const model::Element& element, std::string_view name, std::string_view module,
                 std::string_view ns, bool takesArray) {
    if (!takesArray && (element.isEmptyArray() || element.nextMember() != element.next))
        throw badRequest("the body must hold exactly one node or list entry");
    if (element.name() == name && element.ns() == (element.isJson() ? module : ns)) return;
    throw badRequest(
        element.isJson()
            ? fmt::format(
                  "expected the member \"{}:{}\", not {}", module, name,
                  base::inQuotes(fmt::format("{}{}{}", element.ns(),
                                             element.ns().empty() ? "" : ":", element.name())))
            : fmt::format("expected <{}> in namespace {}, not {} in {}", name, ns,
                          base::inQuotes(element.name()), base::inQuotes(element.ns())));
}

Exchange::Exchange(Slices& runner, const Options& flags, Service& served, http::Request& given)
    : slices(runner), options(flags), service(served), request(given) {
    for (auto& pair : base::split(request.query, '&')) {
        // Form encoders write a space as +, which only an XPath expression has a use for.
        if (pair.starts_with("filter=")) std::ranges::replace(pair, '+', ' ');
        const auto equals = std::min(pair.find('='), pair.size());
        const auto name = base::percentDecoded(pair.substr(0, equals));
        const auto value = base::percentDecoded(pair.substr(std::min(equals + 1, pair.size())));
        if (!name || !value)
            throw badRequest(base::inQuotes(pair) + " has a % without two hex digits");
        if (!parameters_.emplace(*name, *value).second)
            throw badRequest("the query has " + base::inQuotes(*name) + " twice");
    }
}

void Exchange::allowParameters(std::string_view names) const {
    const auto allowed = base::split(names, ' ');
    for (const auto& [name, value] : parameters_) {
        if (std::ranges::count(allowed, name) != 0) continue;
        const bool isOfAPage = name == "limit" || name == "offset" || name == "cursor";
        throw Refusal(
            400, isOfAPage ? ErrorTag::OperationNotSupported : ErrorTag::InvalidValue,
            fmt::format("{} of this resource takes no query parameter {}{}", request.method,
                        base::inQuotes(name), base::suggest(name, allowed)));
    }
}

std::optional<std::string> Exchange::parameter(const std::string& name) const {
    const auto found = parameters_.find(name);
    return found != parameters_.end() ? std::optional(found->second) : std::nullopt;
}

unsigned Exchange::depth() const {
    const auto text = parameter("depth").value_or("unbounded");
    const auto number = base::toNumber(text).value_or(0);
    if (text == "unbounded") return UINT_MAX;
    if (number >= 1 && number <= UINT16_MAX) return unsigned(number);
    throw badRequest("depth must be unbounded or from 1 to 65535, not " + base::inQuotes(text));
}

void Exchange::requireRight(std::string_view operation) const {
    if (!permissions()->isExempt())
        service.requireExec(request.client, model::Path::parse(service.schema(), operation));
}

Validators::Validators(const Exchange& exchange, Target datastore)
    : modified(exchange.service.versionOf(datastore).modified),
      version(fmt::format("{:x}-{:x}", exchange.service.versionOf(datastore).lastCommit,
                          modified.time_since_epoch().count())),
      headers{
          {"ETag", entityTag(version, acceptedEncoding(exchange.request).value_or(Encoding::Json))},
          {"Last-Modified", http::formatDate(modified)}} {}

bool Validators::check(const http::Request& request, bool exists) const {
    // A write may name the tag of either encoding.
    const auto tags = request.isRead() ? std::vector{headers[0].second}
                                       : std::vector{entityTag(version, Encoding::Json),
                                                     entityTag(version, Encoding::Xml)};
    const auto dateOf = [&](const char* name) {
        return http::parseDate(request.header(name).value_or(""));
    };
    const auto fail = [&](const char* name) {
        throw Refusal(412, ErrorTag::OperationFailed,
                      fmt::format("{} does not hold; nothing was changed", name), headers);
    };
    const auto second = std::chrono::floor<std::chrono::seconds>(modified);
    if (const auto wanted = request.header("if-match")) {
        if (!lists(*wanted, tags, false, exists)) fail("If-Match");
    } else if (const auto limit = dateOf("if-unmodified-since"); limit && second > *limit) {
        fail("If-Unmodified-Since");
    }
    if (const auto known = request.header("if-none-match")) {
        if (!lists(*known, tags, true, exists)) return true;
        if (!request.isRead()) fail("If-None-Match");
        return false;
    }
    const auto seen = request.isRead() ? dateOf("if-modified-since") : std::nullopt;
    return !seen || second > *seen;
}

}  // namespace backplane::server::restconf
