#include "server/http/login.hpp"

#include "base/base64.hpp"
#include "base/text.hpp"

namespace backplane::server::http {
namespace {

/// How long one connection's password is not checked again.
constexpr auto trust = std::chrono::seconds(10);

/// The "user:password" of RFC 7617, or nothing.
std::string credentialsOf(const Request& request) {
    const auto header = request.header("authorization").value_or("");
    if (base::lowerCase(header.substr(0, 6)) != "basic ") return "";
    return base::fromBase64(base::trim(header.substr(6)));
}

Refusal unauthorized(const char* message) {
    return {401,
            ErrorTag::AccessDenied,
            message,
            {{"WWW-Authenticate", R"(Basic realm="backplane", charset="UTF-8")"}}};
}

}  // namespace

Task<bool> Login::check(std::string user, std::string password, std::string address) {
    co_await runtime_.tasks.sleep(passwords_.turn(address));
    const Future<bool> verdict(runtime_.loop);
    std::ignore = checks_.count();
    checks_.start([this, verdict, user, address, password] {
        const bool isRight = passwords_.check(user, password, address);
        runtime_.loop.post([verdict, isRight] { verdict.set(isRight); });
    });
    co_return co_await verdict;
}

Task<std::string> Login::userOf(const Request& request) {
    if (!certified_.empty()) co_return certified_;
    if (!passwords_.isEnabled())
        throw unauthorized("give a client certificate whose common name is the user");
    const auto credentials = credentialsOf(request);
    const auto colon = credentials.find(':');
    if (colon == std::string::npos)
        throw unauthorized("give a user and a password, or a client certificate");
    const auto user = credentials.substr(0, colon);
    if (credentials == accepted_ && base::Clock::now() < acceptedUntil_) co_return user;

    const bool isRight =
        co_await check(user, credentials.substr(colon + 1), request.client.address);
    if (!isRight) throw unauthorized("the user or the password is wrong");
    accepted_ = credentials;
    acceptedUntil_ = base::Clock::now() + trust;
    co_return user;
}

}  // namespace backplane::server::http
