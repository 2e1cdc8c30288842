#pragma once

#include <functional>
#include <map>
#include <optional>

#include "base/text.hpp"
#include "server/runtime/client.hpp"
#include "server/runtime/task.hpp"

namespace backplane::server::http {

struct Response;

struct Request {
    std::string method{};
    std::string path{};   ///< Not decoded.
    std::string query{};  ///< Not decoded.
    /// By name in lower case. Those that are repeated are joined with commas.
    std::map<std::string, std::string, std::less<>> headers{};
    std::string body{};
    Client client{};
    bool isLegacy = false;  ///< HTTP/1.0
    bool keepsAlive = false;
    /// If set, it sends the head, once, and a part of the body. The Response then has the rest. If
    /// that is an error, the connection is closed with the body unfinished.
    std::function<Task<>(const Response& head, std::string part)> sendPart{};

    [[nodiscard]] std::optional<std::string_view> header(std::string_view name) const {
        const auto found = headers.find(name);
        return found != headers.end() ? std::optional<std::string_view>(found->second)
                                      : std::nullopt;
    }
    [[nodiscard]] bool isRead() const { return method == "GET" || method == "HEAD"; }
};

/// The sending end of server-sent events. No function ends the stream before it returns.
struct Feed {
    std::function<void(std::string_view data)> send;
    std::function<void()> end;
    std::function<std::size_t()> backlog;  ///< The bytes that the client has yet to take.
};

using Headers = std::vector<std::pair<std::string, std::string>>;

struct Response {
    unsigned status = 200;
    std::string type{};
    std::string body{};
    Headers headers{};
    /// Stands for the body of an event stream, which goes on for as long as its result lives.
    std::function<std::shared_ptr<void>(const Feed&)> events{};
};

/// An Error whose status does not follow from its tag.
struct Refusal : base::Error {
    Refusal(unsigned code, ErrorTag errorTag, std::string text, Headers extra = {})
        : Error(errorTag, std::move(text)), status(code), headers(std::move(extra)) {
        type = "protocol";
    }

    unsigned status;
    Headers headers;
};

/// Throws 405 unless the method is among those allowed, which are as in the Allow header.
/// Returns the answer if the method is OPTIONS.
[[nodiscard]] std::optional<Response> checkMethod(const Request& request,
                                                  const std::string& allowed);
/// RFC 7231 section 7.1.1.1.
[[nodiscard]] std::string formatDate(base::Time time);
[[nodiscard]] std::optional<base::Time> parseDate(std::string_view text);

}  // namespace backplane::server::http
