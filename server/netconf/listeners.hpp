#pragma once

#include "server/access/passwords.hpp"
#include "server/netconf/session.hpp"
#include "server/transport/tls.hpp"

namespace backplane::server {

/// Each of these binds at once, or throws an Error, and serves for as long as its result lives.
using Listener = std::shared_ptr<void>;

[[nodiscard]] Listener listenOnUnixSocket(Sessions& sessions);
/// RFC 7589.
[[nodiscard]] Listener listenOnTls(Sessions& sessions, Tls& tls);
/// Also calls home.
[[nodiscard]] Listener listenOnSsh(Sessions& sessions, Passwords& passwords);

/// Starts a session from any thread, and returns the socket over which a transport relays its
/// bytes.
[[nodiscard]] base::Descriptor bridgeSession(Sessions& sessions, const std::string& user,
                                             const std::string& address,
                                             const std::string& transport);

}  // namespace backplane::server
