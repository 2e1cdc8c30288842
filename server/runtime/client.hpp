#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "base/error.hpp"

namespace backplane::server {

/// Who asks, whatever the protocol.
struct Client {
    std::string user{};
    std::string address{};  ///< An IP address; empty on the Unix socket.
    std::string
        protocol{};  ///< netconf, restconf, gnmi, card, or server for the server's own work.
    std::uint32_t sessionId = 0;  ///< Zero outside NETCONF.
    std::shared_ptr<bool> hasLeft = std::make_shared<bool>(false);
    std::string origin{};   ///< https://HOST, as a RESTCONF client knows the server.
    bool isSystem = false;  ///< No access rule applies to it.
    bool speaksJson = false;
    bool hasPrivateCandidate = false;

    static Client server() {
        return {.user = "backplaned", .protocol = "server", .isSystem = true};
    }
    [[nodiscard]] bool isServer() const { return protocol == "server"; }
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

/// The app-tag with which a node of a pair refuses what only the active one does.
constexpr const char* notActiveTag = "not-active";
/// For a write that the pair may or may not keep. Neither <ok/> nor an error would be true, so a
/// protocol that can do so hangs up instead.
[[nodiscard]] base::Error outcomeUnknown();
[[nodiscard]] bool isOutcomeUnknown(const std::vector<base::Error>& errors);

/// The exception being handled, as the errors that the client should get. Never empty.
[[nodiscard]] std::vector<base::Error> currentErrors();

}  // namespace backplane::server
