#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "base/loop.hpp"
#include "ycontrol/wire/keys.hpp"

namespace backplane::ycontrol {

struct SocketOptions {
    double heartbeatInterval = 1;  ///< Seconds.
    double heartbeatTimeout = 3;
    std::size_t maxMessageBytes = std::size_t(1) << 30;   ///< From a sub-agent.
    std::size_t maxQueuedBytes = std::size_t(512) << 20;  ///< For each peer, in each direction.
    std::optional<KeyPair> keys{};
    bool insecure = false;  ///< Allows tcp:// without keys off loopback.
};

[[nodiscard]] bool isLoopback(const std::string& host);
/// Throws an Error unless the endpoint is well formed, and safe with these options.
void checkEndpoint(const std::string& endpoint, const SocketOptions& options);

/// One connection to the server.
struct Peer {
    std::string route;  ///< Names it in send().
    std::string address;
    std::string key;  ///< The public key that it proved to own; empty without CURVE.
};

/// The server's end of the bus.
class Router {
public:
    struct Handlers {
        std::function<void(const Peer&, std::string_view frame)> message;
        std::function<void(const std::string& route)> disconnected;
        std::function<bool(const std::string& key, const std::string& address)> admits;
    };

    /// `ipcMode` gives the permissions of socket files.
    Router(base::Loop& loop, const std::vector<std::string>& endpoints,
           const SocketOptions& options, unsigned ipcMode, Handlers handlers);
    ~Router();

    /// False if the peer is gone or has too much queued. Never calls a handler.
    bool send(const std::string& route, std::string frame);

private:
    class State;
    std::unique_ptr<State> state_;
};

/// A sub-agent's end. It reconnects by itself, and nothing sent on one connection reaches the next.
class Dealer {
public:
    struct Handlers {
        base::Callback connected;
        std::function<void(std::string_view frame)> message;
        base::Callback disconnected;
    };

    Dealer(base::Loop& loop, std::string endpoint, SocketOptions options, std::string serverKey,
           Handlers handlers);
    ~Dealer();

    /// False if there is no connection or its queue is full. Never calls a handler.
    bool send(std::string frame);
    /// Blocks for the next frame. Returns nothing after `limit`, or once the connection is lost.
    std::optional<std::string> receive(base::Duration limit);
    /// Drops the connection, and makes a new one after `delay`.
    void reconnect(base::Duration delay);

private:
    class State;
    std::unique_ptr<State> state_;
};

}  // namespace backplane::ycontrol
