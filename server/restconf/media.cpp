// Media types, and the bodies of errors.

#include <algorithm>

#include "base/escape.hpp"
#include "base/text.hpp"
#include "model/tree/bind.hpp"
#include "server/restconf/exchange.hpp"
#include "server/restconf/restconf.hpp"
#include "server/service/error_text.hpp"

namespace backplane::server::restconf {
namespace {

constexpr const char* jsonType = "application/yang-data+json";
constexpr const char* xmlType = "application/yang-data+xml";
constexpr int exactRange = 4;

struct MediaType {
    explicit MediaType(std::string_view text) {
        for (const auto& part : base::split(base::lowerCase(text), ';')) {
            const auto item = base::trim(part);
            if (name.empty()) name = item;
            if (item.starts_with("q=")) quality = std::strtod(item.data() + 2, nullptr);
            if (item.starts_with("charset=")) charset = item.substr(8);
        }
        std::erase(charset, '"');
    }

    [[nodiscard]] std::optional<Encoding> encoding() const {
        const bool isYang = name.starts_with("application/yang-data+") ||
                            name.starts_with("application/yang-patch+");
        if (name == "application/json" || (isYang && name.ends_with("+json")))
            return Encoding::Json;
        if (name == "application/xml" || name == "text/xml" || name == xmlListType ||
            (isYang && name.ends_with("+xml")))
            return Encoding::Xml;
        return std::nullopt;
    }

    std::string name;
    std::string charset;
    double quality = 1;
};

/// RFC 7231 section 5.3.2: the quality of the most specific range that covers the type, and then
/// how specific that is.
std::pair<double, int> rank(const http::Request& request, std::string_view type) {
    const auto ranges = base::split(request.header("accept").value_or(""), ',');
    const auto encoding = MediaType(type).encoding();
    std::pair<int, double> best{0, ranges.empty() ? 1 : 0};
    for (const auto& text : ranges) {
        const MediaType range(text);
        const bool isFamily = range.name.ends_with("/*") &&
                              type.starts_with(range.name.substr(0, range.name.size() - 1));
        const int detail = range.name == type                         ? exactRange
                           : encoding && range.encoding() == encoding ? 3
                           : isFamily                                 ? 2
                           : range.name == "*/*"                      ? 1
                                                                      : 0;
        if (detail != 0) best = std::max(best, {detail, range.quality});
    }
    return {best.second, best.first};
}

MediaType contentType(const http::Request& request) {
    return MediaType(request.header("content-type").value_or(""));
}

std::string fromLatin1(std::string_view bytes) {
    std::string text;
    for (const char c : bytes) {
        const auto byte = static_cast<unsigned char>(c);
        text += byte < 128 ? std::string(1, c)
                           : std::string{char(0xC0U | (byte >> 6U)), char(0x80U | (byte & 0x3FU))};
    }
    return text;
}

}  // namespace

bool accepts(const http::Request& request, std::string_view type) {
    return rank(request, type).first > 0;
}

bool names(const http::Request& request, std::string_view type) {
    const auto [quality, detail] = rank(request, type);
    return quality > 0 && detail == exactRange;
}

std::optional<Encoding> acceptedEncoding(const http::Request& request) {
    const auto json = rank(request, jsonType);
    const auto xml = rank(request, xmlType);
    if (json.first <= 0 && xml.first <= 0) return std::nullopt;
    if (json != xml) return json > xml ? Encoding::Json : Encoding::Xml;
    return contentType(request).encoding().value_or(Encoding::Json);
}

Encoding Exchange::encoding() const {
    if (const auto found = acceptedEncoding(request)) return *found;
    throw Refusal(406, ErrorTag::InvalidValue,
                  std::string("the Accept header must allow ") + jsonType + " or " + xmlType);
}

bool Exchange::hasYangPatch() const {
    return contentType(request).name.starts_with("application/yang-patch+");
}

Task<const model::Element*> Exchange::body() {
    auto text = std::move(request.body);
    if (base::trim(text).empty()) throw badRequest("the request needs a body");
    const auto type = contentType(request);
    const auto encoding = type.encoding();
    if (!encoding || (hasYangPatch() && request.method != "PATCH")) {
        throw Refusal(415, ErrorTag::InvalidValue,
                      std::string("the Content-Type must be ") + jsonType + " or " + xmlType +
                          ", not " + base::inQuotes(type.name));
    }
    if (base::lowerCase(request.header("content-encoding").value_or("identity")) != "identity")
        throw Refusal(415, ErrorTag::InvalidValue, "the body must not be compressed");
    if (type.charset == "iso-8859-1") {
        if (text.substr(0, text.starts_with("<?xml") ? text.find("?>") : 0).find("encoding") ==
            std::string::npos)
            text = fromLatin1(text);
    } else if (!type.charset.empty() && !type.charset.starts_with("utf") &&
               type.charset != "us-ascii") {
        throw Refusal(415, ErrorTag::InvalidValue,
                      "the charset must be UTF-8, not " + base::inQuotes(type.charset));
    }
    const auto parse =
        encoding == Encoding::Xml ? model::Document::fromXml : model::Document::fromJson;
    const auto limits = permissions()->requestLimits(options.maxDepth);
    co_await slices.run({}, [&] { document_ = parse(text, limits); });
    const auto& root = document_.value().root();
    if (encoding == Encoding::Xml) co_return &root;
    if (root.first == nullptr || root.first->nextMember() != nullptr)
        throw badRequest("the body must hold exactly one node or list entry");
    // What is wrong beside the member must not be lost with its object.
    if (const auto* stray = root.attributes())
        throw model::unknownAttribute({}, *root.first, *stray, "the body has no such node");
    co_return root.first;
}

Response reply(Encoding encoding, unsigned status, std::string body) {
    body += '\n';
    return {status,
            encoding == Encoding::Json ? jsonType : xmlType,
            std::move(body),
            {{"Vary", "Accept"}}};
}

unsigned statusOf(const base::Error& error, const http::Request& request) {
    switch (error.cause) {
        case ErrorCause::OffsetOutOfRange: return 416;
        case ErrorCause::CursorNotFound:
        case ErrorCause::NoSuchSubscription: return 404;
        case ErrorCause::NotActive: return 503;
        case ErrorCause::Unfinished: return 500;
        default: break;
    }
    switch (error.tag) {
        case ErrorTag::AccessDenied: return 403;
        case ErrorTag::InUse:
        case ErrorTag::LockDenied:
        case ErrorTag::ResourceDenied:
        case ErrorTag::DataExists:
        case ErrorTag::DataMissing: return 409;
        case ErrorTag::TooBig: return request.isRead() ? 400 : 413;
        // A broken constraint has an app-tag (RFC 7950 section 15), and is no fault of the
        // server's.
        case ErrorTag::OperationFailed: return error.appTag.empty() ? 500 : 412;
        case ErrorTag::RollbackFailed: return 500;
        case ErrorTag::OperationNotSupported: return 501;
        default: return 400;
    }
}

std::string errorList(const model::Schema& schema, Encoding encoding,
                      const std::vector<base::Error>& errors) {
    std::vector<std::string> items;
    for (auto error : errors) {
        if (error.tag == ErrorTag::MalformedMessage) error.type = "rpc";
        items.push_back(
            encoding == Encoding::Json
                ? errorJson(schema, error)
                : base::xmlElement("error", errorXml(schema, error, Dialect::Restconf)));
    }
    return encoding == Encoding::Json ? R"({"error":[)" + base::join(items, ",") + "]}"
                                      : base::join(items, "");
}

Response refuse(const model::Schema& schema, const http::Request& request) {
    const auto errors = currentErrors();
    const auto encoding = acceptedEncoding(request).value_or(Encoding::Json);
    const auto list = errorList(schema, encoding, errors);
    auto response =
        reply(encoding, statusOf(errors[0], request),
              encoding == Encoding::Json ? R"({"ietf-restconf:errors":)" + list + "}"
                                         : base::xmlElement("errors", list, restconfNs));
    try {
        throw;
    } catch (const Refusal& refusal) {
        response.status = refusal.status;
        std::ranges::copy(refusal.headers, std::back_inserter(response.headers));
    } catch (...) {
        return response;
    }
    return response;
}

}  // namespace backplane::server::restconf
