#include "server/transport/tls.hpp"

#include <fcntl.h>
#include <openssl/err.h>
#include <openssl/ssl.h>

#include "base/log.hpp"
#include "base/text.hpp"
#include "server/access/passwords.hpp"

namespace backplane::server {
namespace {

constexpr std::string_view plainHttpReply =
    "HTTP/1.1 400 Bad Request\r\nConnection: close\r\nContent-Type: text/plain\r\n"
    "Content-Length: 38\r\n\r\nThis port speaks TLS only; use https.\r\n";

/// Of RFC 7589 section 7, the mapping common-name. A subject with two of them names nobody.
std::string userOf(const X509* certificate) {
    if (certificate == nullptr) return "";
    const auto* subject = X509_get_subject_name(certificate);
    const int index = X509_NAME_get_index_by_NID(subject, NID_commonName, -1);
    if (index < 0 || X509_NAME_get_index_by_NID(subject, NID_commonName, index) >= 0) return "";
    unsigned char* text = nullptr;
    const int size =
        ASN1_STRING_to_UTF8(&text, X509_NAME_ENTRY_get_data(X509_NAME_get_entry(subject, index)));
    const auto name = size > 0 ? std::string(text, text + size) : "";
    OPENSSL_free(text);
    return isUserName(name) ? name : "";
}

std::shared_ptr<SSL_CTX> contextFromFiles(const Options& options) {
    ERR_clear_error();
    std::shared_ptr<SSL_CTX> made(SSL_CTX_new(TLS_server_method()), SSL_CTX_free);
    auto* context = made.get();
    SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
    // Without resumption, every connection's certificate is checked against today's CAs.
    SSL_CTX_set_options(context,
                        SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_TICKET | SSL_OP_IGNORE_UNEXPECTED_EOF);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_num_tickets(context, 0);
    SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER);
    SSL_CTX_set_default_passwd_cb(context, [](char*, int, int, void*) { return 0; });
    requireTlsFile(SSL_CTX_use_certificate_chain_file(context, options.tlsCert.c_str()),
                   "--tls-cert", options.tlsCert, "a PEM certificate");
    const char* key = "the certificate's PEM key, without a passphrase";
    requireTlsFile(SSL_CTX_use_PrivateKey_file(context, options.tlsKey.c_str(), SSL_FILETYPE_PEM),
                   "--tls-key", options.tlsKey, key);
    requireTlsFile(SSL_CTX_check_private_key(context), "--tls-key", options.tlsKey, key);
    if (const auto& file = options.tlsClientCa; !file.empty()) {
        requireTlsFile(SSL_CTX_load_verify_file(context, file.c_str()), "--tls-client-ca", file,
                       "a PEM certificate");
        SSL_CTX_set_client_CA_list(context, SSL_load_client_CA_file(file.c_str()));
        SSL_CTX_set_verify(context, SSL_VERIFY_PEER, nullptr);
        X509_VERIFY_PARAM_set_flags(SSL_CTX_get0_param(context), X509_V_FLAG_PARTIAL_CHAIN);
    }
    return made;
}

}  // namespace

std::string tlsFailure() {
    const auto code = ERR_peek_error();
    const char* text = ERR_SYSTEM_ERROR(code) ? std::strerror(ERR_GET_REASON(code))
                                              : ERR_reason_error_string(code);
    return text != nullptr ? text : "the connection ended";
}

void requireTlsFile(int result, const char* flag, const std::string& file, const char* wanted) {
    if (result != 1)
        throw base::Error(ErrorTag::OperationFailed,
                          fmt::format("{} {} is not {}: {}", flag, file, wanted, tlsFailure()));
}

std::string userOfCertificate(const std::string& pem) {
    const std::shared_ptr<BIO> text(BIO_new_mem_buf(pem.data(), int(pem.size())), BIO_free);
    const std::shared_ptr<X509> certificate(
        PEM_read_bio_X509(text.get(), nullptr, nullptr, nullptr), X509_free);
    ERR_clear_error();
    return userOf(certificate.get());
}

void Tls::reload() {
    const auto& options = options_;
    if (options.restconfPort == 0 && options.tlsPort == 0 && options.gnmiPort == 0) return;
    context_ = contextFromFiles(options);
}

TlsFiles readTlsFiles(const Options& options) {
    const auto read = [&] {
        return TlsFiles{base::readFile(options.tlsCert), base::readFile(options.tlsKey),
                        options.tlsClientCa.empty() ? "" : base::readFile(options.tlsClientCa)};
    };
    auto files = read();
    std::ignore = contextFromFiles(options);
    if (files != read())
        throw base::Error(ErrorTag::OperationFailed, "the TLS files changed while they were read");
    return files;
}

/// Returns the cause if it fails.
Task<std::string> Tls::handshake(const Socket& socket) {
    const auto deadline = base::Clock::now() + base::seconds(options_.loginTimeout);
    base::Watch watch(runtime_.loop, socket.descriptor.get());
    base::Timer timer(runtime_.loop);
    for (auto* tls = socket.tls.get();;) {
        ERR_clear_error();
        const int need = SSL_get_error(tls, SSL_accept(tls));
        if (need == SSL_ERROR_NONE) co_return "";
        if (ERR_GET_REASON(ERR_peek_error()) == SSL_R_HTTP_REQUEST) {
            std::array<char, 16384> unread{};
            std::ignore = ::read(socket.descriptor.get(), unread.data(), unread.size());
            base::writeAll(socket.descriptor.get(), plainHttpReply);
        }
        if (const auto verdict = SSL_get_verify_result(tls); verdict != X509_V_OK)
            co_return std::string("its certificate: ") + X509_verify_cert_error_string(verdict);
        if (need != SSL_ERROR_WANT_READ && need != SSL_ERROR_WANT_WRITE) co_return tlsFailure();
        const Future<bool> ready(runtime_.loop);
        const auto wake = [ready] { ready.set(true); };
        need == SSL_ERROR_WANT_READ ? watch.whenReadable(wake) : watch.whenWritable(wake);
        timer.start(deadline - base::Clock::now(), [ready] { ready.set(false); });
        const bool isInTime = co_await ready;
        if (!isInTime) co_return "it took too long (--login-timeout)";
    }
}

Task<> Tls::greet(base::Descriptor descriptor, std::shared_ptr<Handler> handler) {
    const int number = descriptor.get();
    TlsPeer peer{{std::move(descriptor), {SSL_new(context_.get()), SSL_free}},
                 base::peerAddress(number),
                 ""};
    ::fcntl(number, F_SETFL, O_NONBLOCK);
    base::disableNagle(number);
    SSL_set_fd(peer.socket.tls.get(), number);
    std::string failure = "too many handshakes are under way (--max-sessions)";
    if (handshakes_ < options_.maxSessions) {
        ++handshakes_;
        failure = co_await handshake(peer.socket);
        --handshakes_;
    }
    if (!failure.empty()) {
        log::warning("refused TLS from {}: {}", peer.address, failure);
        co_return;
    }
    peer.user = userOf(SSL_get0_peer_certificate(peer.socket.tls.get()));
    auto serving = (*handler)(std::move(peer));
    co_await serving;
}

std::shared_ptr<void> Tls::listen(std::size_t port, Handler handler) {
    return std::make_shared<Acceptor>(
        runtime_.loop, base::listenTcp(options_.address, std::uint16_t(port)),
        [this, shared = std::make_shared<Handler>(std::move(handler))](base::Descriptor socket) {
            runtime_.tasks.spawn(greet(std::move(socket), shared));
        });
}

}  // namespace backplane::server
