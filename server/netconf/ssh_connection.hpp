#pragma once

#include <libssh/server.h>

#include "server/netconf/listeners.hpp"
#include "server/runtime/workers.hpp"

namespace backplane::server {

/// Logs the client in, then relays each of its netconf channels to a session (RFC 6242).
/// Blocks until the connection ends.
void serveSsh(ssh_session connection, Sessions& sessions, Passwords& passwords, Workers& workers);

}  // namespace backplane::server
