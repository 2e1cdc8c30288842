#pragma once

#include "server/access/passwords.hpp"
#include "server/http/message.hpp"
#include "server/transport/tls.hpp"

namespace backplane::server::http {

struct Site {
    /// Gets only requests whose user has logged in.
    Task<Response> (*serve)(Core&, Request&);
    /// Answers for the exception being handled. The request may lack any part.
    Response (*refuse)(Core&, const Request&);
};

/// Serves HTTPS on --restconf-port for as long as the result lives.
[[nodiscard]] std::shared_ptr<void> listen(Core& core, Tls& tls, Passwords& passwords, Site site);

}  // namespace backplane::server::http
