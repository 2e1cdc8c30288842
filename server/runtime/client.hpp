#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "base/error.hpp"

namespace backplane::server {

enum class Protocol : std::uint8_t {
    Netconf,
    Restconf,
    Gnmi,
    Card,    ///< A sub-agent's own request. The user is its id.
    Server,  ///< The server's own work.
};

[[nodiscard]] const char* nameOf(Protocol protocol);

using SessionId = std::uint32_t;

/// Who asks, whatever the protocol.
struct Client {
    std::string user{};
    std::string address{};  ///< An IP address; empty on the Unix socket.
    Protocol protocol = Protocol::Netconf;
    std::optional<SessionId> session{};  ///< Only NETCONF has sessions.
    std::shared_ptr<bool> hasLeft = std::make_shared<bool>(false);
    std::string origin{};   ///< https://HOST, as a RESTCONF client knows the server.
    bool isSystem = false;  ///< No access rule applies to it.
    bool speaksJson = false;
    bool hasPrivateCandidate = false;

    static Client server() {
        return {.user = "backplaned", .protocol = Protocol::Server, .isSystem = true};
    }
    [[nodiscard]] bool isServer() const { return protocol == Protocol::Server; }
    [[nodiscard]] bool isCard() const { return protocol == Protocol::Card; }
    /// The leafs username, session-id and source-host of RFC 6470.
    [[nodiscard]] std::string xml() const;
    /// The `changed-by` of RFC 6470.
    [[nodiscard]] std::string changedBy() const;
};

/// Several errors for one request.
struct Errors : std::exception {
    explicit Errors(std::vector<base::Error> errors) : all(std::move(errors)) {}
    [[nodiscard]] const char* what() const noexcept override { return all.front().what(); }

    std::vector<base::Error> all;
};

/// For a write that the pair may or may not keep. Neither <ok/> nor an error would be true, so a
/// protocol that can do so hangs up instead.
[[nodiscard]] base::Error outcomeUnknown();
[[nodiscard]] bool isOutcomeUnknown(const std::vector<base::Error>& errors);

/// For a request that was read with modules that are no longer the server's.
[[nodiscard]] base::Error modulesChanged();

/// The exception being handled, as the errors that the client should get. Never empty.
[[nodiscard]] std::vector<base::Error> currentErrors();
[[nodiscard]] std::vector<base::Error> errorsOf(const std::exception_ptr& failure);

}  // namespace backplane::server
