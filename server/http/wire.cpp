#include "server/http/wire.hpp"

#include <fmt/core.h>

#include <boost/beast/http/parser.hpp>
#include <boost/beast/http/string_body.hpp>

#include "base/text.hpp"

namespace backplane::server::http {
namespace {

namespace beast = boost::beast::http;

constexpr std::size_t maxHeadBytes = 32768;

template <class View>
std::string_view view(View text) {
    return {text.data(), text.size()};
}

Refusal malformed(const std::string& cause) {
    return {400, ErrorTag::MalformedMessage, "malformed HTTP: " + cause};
}

}  // namespace

struct Parser::State {
    Request& request;
    std::size_t maxBodyBytes;
    beast::request_parser<beast::string_body> parser{};

    void put(std::string& input) {
        boost::system::error_code error;
        input.erase(0, parser.put(boost::asio::buffer(input), error));
        if (error == beast::error::body_limit)
            throw Refusal(
                413, ErrorTag::TooBig,
                fmt::format("the body is larger than {} bytes (--max-message-size)", maxBodyBytes));
        // A chunk's header or the trailer can be as endless as the head.
        if (error == beast::error::header_limit ||
            (error == beast::error::need_more && input.size() > maxHeadBytes)) {
            const bool isUrl = request.method.empty() && parser.get().target().empty() &&
                               input.find('\n') > maxHeadBytes;
            throw Refusal(
                isUrl ? 414 : 431, ErrorTag::TooBig,
                fmt::format("the URL and the headers are larger than {} bytes", maxHeadBytes));
        }
        if (error && error != beast::error::need_more) throw malformed(error.message());
    }

    void takeHead() {
        const auto& head = parser.get();
        request.method = view(head.method_string());
        request.isLegacy = head.version() < 11;
        request.keepsAlive = head.keep_alive() && !request.isLegacy;
        for (const auto& field : head) {
            auto& value = request.headers[base::lowerCase(view(field.name_string()))];
            value.append(value.empty() ? "" : ", ").append(view(field.value()));
        }
        auto target = view(head.target());
        // RFC 7230 section 5.3.2.
        if (base::lowerCase(target.substr(0, 8)) == "https://")
            target.remove_prefix(std::min(target.find('/', 8), target.size()));
        request.path = target.substr(0, target.find('?'));
        request.query = target.substr(std::min(request.path.size() + 1, target.size()));
        if (const auto coding = request.header("transfer-encoding");
            coding && base::lowerCase(*coding) != "chunked") {
            // Nobody knows where the body ends and the next request begins.
            request.keepsAlive = false;
            throw Refusal(501, ErrorTag::OperationNotSupported,
                          "the only Transfer-Encoding is chunked");
        }
    }
};

Parser::Parser(Request& request, std::size_t maxBodyBytes)
    : state_(new State{request, maxBodyBytes}) {
    state_->parser.header_limit(maxHeadBytes);
    state_->parser.body_limit(maxBodyBytes);
}

Parser::~Parser() = default;

bool Parser::isDone() const { return state_->parser.is_done(); }

bool Parser::readHead(std::string& input) {
    // RFC 7230 section 3.5: empty lines may come before a request.
    if (!state_->parser.got_some()) input.erase(0, input.find_first_not_of("\r\n"));
    if (!input.empty()) state_->put(input);
    if (state_->parser.is_header_done()) state_->takeHead();
    return state_->parser.is_header_done();
}

bool Parser::readBody(std::string& input) {
    state_->parser.eager(true);
    if (!isDone() && !input.empty()) state_->put(input);
    if (isDone()) state_->request.body = std::move(state_->parser.get().body());
    return isDone();
}

std::string headOf(const Response& response, const Request& request, bool isOpenEnded) {
    auto head = fmt::format(
        "HTTP/1.1 {} {}\r\nDate: {}\r\nServer: backplaned\r\nCache-Control: "
        "no-cache\r\nX-Content-Type-Options: nosniff\r\n",
        response.status, view(beast::obsolete_reason(beast::status(response.status))),
        formatDate(base::now()));
    if (!response.type.empty()) head += "Content-Type: " + response.type + "\r\n";
    for (const auto& [name, value] : response.headers)
        head += fmt::format("{}: {}\r\n", name, value);
    if (isOpenEnded && !request.isLegacy) head += "Transfer-Encoding: chunked\r\n";
    if (!isOpenEnded && response.status != 204 && response.status != 304)
        head += fmt::format("Content-Length: {}\r\n", response.body.size());
    return head + (request.keepsAlive ? "\r\n" : "Connection: close\r\n\r\n");
}

}  // namespace backplane::server::http
