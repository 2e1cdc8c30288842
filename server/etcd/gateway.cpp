#include "server/etcd/gateway.hpp"

#include <fmt/core.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>
#include <poll.h>
#include <sys/socket.h>

#include <algorithm>
#include <boost/beast/http/parser.hpp>
#include <boost/beast/http/string_body.hpp>
#include <nlohmann/json.hpp>

#include "base/log.hpp"
#include "base/text.hpp"
#include "server/transport/tls.hpp"

namespace backplane::server {
namespace {

using base::Error;

/// gRPC's NOT_FOUND. Every member would give this answer for a lease that has expired.
constexpr int noSuchLease = 5;
constexpr std::size_t maxReplyBytes = std::size_t(1) << 20U;

Error silence() {
    const bool isLate = errno == EAGAIN && ERR_peek_error() == 0;
    return {ErrorTag::OperationFailed, isLate ? "it did not answer in time" : tlsFailure()};
}

std::shared_ptr<SSL_CTX> clientContext(const Options::Pair& options) {
    std::shared_ptr<SSL_CTX> made(SSL_CTX_new(TLS_client_method()), SSL_CTX_free);
    auto* context = made.get();
    SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER, nullptr);
    requireTlsFile(options.etcdCa.empty()
                       ? SSL_CTX_set_default_verify_paths(context)
                       : SSL_CTX_load_verify_file(context, options.etcdCa.c_str()),
                   "--etcd-ca", options.etcdCa, "a list of certificates in PEM");
    if (options.etcdCert.empty()) return made;
    SSL_CTX_set_default_passwd_cb(context, [](char*, int, int, void*) { return 0; });
    requireTlsFile(SSL_CTX_use_certificate_chain_file(context, options.etcdCert.c_str()),
                   "--etcd-cert", options.etcdCert, "a certificate in PEM");
    requireTlsFile(SSL_CTX_use_PrivateKey_file(context, options.etcdKey.c_str(), SSL_FILETYPE_PEM),
                   "--etcd-key", options.etcdKey, "that certificate's key, without a passphrase");
    return made;
}

}  // namespace

Gateway::Member Gateway::memberAt(const std::string& url, bool allowsClear) {
    const bool hasTls = url.starts_with("https://");
    std::string_view rest = url;
    rest.remove_prefix(hasTls ? 8 : url.starts_with("http://") ? 7 : url.size());
    if (rest.ends_with('/')) rest.remove_suffix(1);
    const auto colon = rest.rfind(':');
    const auto port = base::toNumber(rest.substr(colon + 1)).value_or(0);
    std::string host(rest.substr(0, colon));
    if (colon == std::string_view::npos || host.empty() || port == 0 || port > UINT16_MAX ||
        host.find_first_of("/@ \r\n") != std::string::npos) {
        throw Error(ErrorTag::InvalidValue,
                    "--etcd " + base::inQuotes(url) + " is not http[s]://HOST:PORT");
    }
    if (!hasTls && !allowsClear && !ycontrol::isLoopback(host)) {
        throw Error(ErrorTag::InvalidValue, "--etcd " + url +
                                                " is not on loopback, so it needs https:// and "
                                                "--etcd-ca, or --insecure-bus");
    }
    std::erase_if(host, [](char c) { return c == '[' || c == ']'; });
    return {url, host, std::uint16_t(port), hasTls};
}

Gateway::Gateway(const Options& options) {
    for (const auto& urls : options.pair.etcd) {
        for (const auto& url : base::split(urls, ','))
            members_.push_back(memberAt(url, options.bus.insecure));
    }
    if (members_.empty()) throw Error(ErrorTag::InvalidValue, "--etcd needs a URL");
    if (std::ranges::any_of(members_, &Member::hasTls)) context_ = clientContext(options.pair);
}

void Gateway::limitWait() const {
    const auto left = std::chrono::ceil<std::chrono::microseconds>(deadline_ - base::Clock::now());
    if (left.count() <= 0) throw Error(ErrorTag::OperationFailed, "it did not answer in time");
    const timeval limit{left.count() / 1'000'000, left.count() % 1'000'000};
    for (const int option : {SO_RCVTIMEO, SO_SNDTIMEO})
        ::setsockopt(socket_.get(), SOL_SOCKET, option, &limit, sizeof limit);
    errno = 0;
    ERR_clear_error();
}

void Gateway::connect(const Member& member) {
    tls_.reset();
    socket_ = base::connectTcp(member.host, member.port, 1);
    if (!member.hasTls) return;
    tls_ = {SSL_new(context_.get()), SSL_free};
    SSL_set_fd(tls_.get(), socket_.get());
    // It takes an IP address as well.
    SSL_set1_host(tls_.get(), member.host.c_str());
    limitWait();
    if (SSL_connect(tls_.get()) == 1) return;
    const auto verdict = SSL_get_verify_result(tls_.get());
    if (verdict == X509_V_OK) throw silence();
    throw Error(ErrorTag::OperationFailed,
                fmt::format("its certificate is refused: {}; see --etcd-ca",
                            X509_verify_cert_error_string(verdict)));
}

void Gateway::send(std::string_view bytes) {
    while (!bytes.empty()) {
        limitWait();
        const auto sent = tls_ ? SSL_write(tls_.get(), bytes.data(), int(bytes.size()))
                               : ::send(socket_.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
        if (sent <= 0 && errno != EINTR) throw silence();
        bytes.remove_prefix(std::size_t(std::max<ssize_t>(sent, 0)));
    }
}

Gateway::Reply Gateway::receive() {
    namespace http = boost::beast::http;
    http::response_parser<http::string_body> parser;
    parser.body_limit(maxReplyBytes);
    parser.eager(true);
    std::string input;
    while (!parser.is_done()) {
        limitWait();
        std::array<char, 16384> buffer{};
        const auto size = tls_ ? SSL_read(tls_.get(), buffer.data(), int(buffer.size()))
                               : ::recv(socket_.get(), buffer.data(), buffer.size(), 0);
        if (size <= 0 && errno == EINTR) continue;
        if (size <= 0) throw silence();
        input.append(buffer.data(), std::size_t(size));
        boost::beast::error_code failure;
        input.erase(0, parser.put(boost::asio::buffer(input), failure));
        if ((failure && failure != http::error::need_more) || input.size() > maxReplyBytes)
            throw Error(ErrorTag::OperationFailed, "its answer is not HTTP: " + failure.message());
    }
    if (!parser.keep_alive()) socket_ = base::Descriptor();
    return {parser.get().result_int(), std::move(parser.get().body())};
}

Gateway::Reply Gateway::exchange(const Member& member, const std::string& path,
                                 const std::string& body) {
    // Between requests, only the end of a connection makes it readable.
    if (pollfd idle{socket_.get(), POLLIN, 0}; !socket_ || ::poll(&idle, 1, 0) != 0)
        connect(member);
    send(
        fmt::format("POST {} HTTP/1.1\r\nHost: {}\r\nContent-Type: application/json\r\n"
                    "Content-Length: {}\r\n\r\n{}",
                    path, base::split(member.url, '/').at(1), body.size(), body));
    return receive();
}

nlohmann::json Gateway::post(const std::string& path, const nlohmann::json& request,
                             base::Duration limit) {
    auto& member = members_[current_];
    deadline_ = base::Clock::now() + limit;
    bool isMemberAtFault = true;
    try {
        const auto reply = exchange(member, path, request.dump());
        auto answer = nlohmann::json::parse(reply.body, nullptr, false);
        if (reply.status == 200 && answer.is_object() && !answer.contains("error")) {
            member.isFailing = false;
            return answer;
        }
        isMemberAtFault = !answer.is_object() || answer["code"] != noSuchLease;
        const bool hasMessage = answer.is_object() && answer["message"].is_string();
        throw Error(ErrorTag::OperationFailed,
                    fmt::format("it says {} (status {})",
                                base::inQuotes(hasMessage ? answer["message"].get<std::string>()
                                                          : reply.body),
                                reply.status));
    } catch (const Error& error) {
        if (isMemberAtFault) {
            socket_ = base::Descriptor();
            current_ = (current_ + 1) % members_.size();
            if (!std::exchange(member.isFailing, true) && members_.size() > 1)
                log::warning("passing over the member of etcd at {}: {}", member.url,
                             error.message);
        }
        throw Error(error.tag, member.url + ": " + error.message);
    }
}

}  // namespace backplane::server
