#pragma once
#include "server/flags/options.hpp"
#include "server/runtime/runtime.hpp"
#include "server/runtime/stream.hpp"

struct ssl_ctx_st;

namespace backplane::server {

/// A client that has finished its handshake.
struct TlsPeer {
    Socket socket;
    std::string address;
    std::string user;  ///< The common name of its verified certificate, if it has one.
};

/// The same user, for a certificate that something else has verified. Empty if it names none.
[[nodiscard]] std::string userOfCertificate(const std::string& pem);

/// The content of --tls-cert, --tls-key and --tls-client-ca.
struct TlsFiles {
    std::string certificate;
    std::string key;
    std::string clientCa;

    bool operator==(const TlsFiles&) const = default;
};

/// Throws an Error unless the files are whole, and belong together.
[[nodiscard]] TlsFiles readTlsFiles(const Options& options);

/// The server's certificates, for RESTCONF and for NETCONF over TLS.
class Tls {
public:
    using Handler = std::function<Task<>(TlsPeer)>;

    Tls(Runtime& runtime, const Options& options) : runtime_(runtime), options_(options) {
        reload();
    }

    /// Reads the files, if a port needs them. After an Error, the earlier ones stay in use.
    void reload();
    /// Binds at once, or throws an Error. Hands over each client for as long as the result lives.
    [[nodiscard]] std::shared_ptr<void> listen(std::size_t port, Handler handler);

private:
    Task<> greet(base::Descriptor descriptor, std::shared_ptr<Handler> handler);
    Task<std::string> handshake(const Socket& socket);

    Runtime& runtime_;
    const Options& options_;
    std::shared_ptr<ssl_ctx_st> context_;
    std::size_t handshakes_ = 0;
};

/// Why this thread's last call of OpenSSL failed.
[[nodiscard]] std::string tlsFailure();
/// Throws unless OpenSSL took the file that a flag names.
void requireTlsFile(int result, const char* flag, const std::string& file, const char* wanted);

}  // namespace backplane::server
