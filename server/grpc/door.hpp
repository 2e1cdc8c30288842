#pragma once

// All that the server sees of gRPC, whose libraries are loaded only with --gnmi-port.

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

namespace backplane::server::rpc {

/// One call, as a stream of messages each way. Any thread may use it, and callbacks come on gRPC's.
class Call {
public:
    virtual ~Call() = default;

    /// Calls back once: with the next message, or with none if no more will come.
    virtual void read(std::function<void(std::optional<std::string>)> handler) = 0;
    virtual void write(std::string message) = 0;
    /// The bytes that the client has yet to take.
    [[nodiscard]] virtual std::size_t backlog() = 0;
    /// Follows what has been written, unless it is an error. Only the first call counts.
    virtual void finish(int code, const std::string& message) = 0;
    /// Calls back once if the client leaves or has left.
    virtual void whenCancelled(std::function<void()> handler) = 0;

    std::string method;
    std::string address;
    std::string certificate;  ///< As PEM, if the client has one that was verified.
    std::string user;         ///< These two are from the metadata.
    std::string password;
};

/// Texts in PEM that are known to be good.
struct Certificates {
    std::string chain;
    std::string key;
    std::string clientCa;  ///< If empty, no client is asked for a certificate.
};

struct Door {
    std::string address;  ///< With the port.
    /// Called on gRPC's threads for each connection. A new result takes effect at once.
    std::function<std::shared_ptr<const Certificates>()> certificates;
    std::size_t maxMessageBytes;
    double handshakeSeconds;
    std::vector<const char*> methods;  ///< Each is /package.Service/Method.
    std::function<void(std::shared_ptr<Call>)> onCall;
};

/// The module's one function. Calls come while `server` lives; it stays empty if the port is taken.
using OpenDoor = void(const Door& door, std::shared_ptr<void>& server);

}  // namespace backplane::server::rpc
