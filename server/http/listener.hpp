#pragma once

#include "server/access/passwords.hpp"
#include "server/http/message.hpp"
#include "server/transport/tls.hpp"

namespace backplane::server::http {

struct Site {
    /// Gets only requests whose user has logged in.
    std::function<Task<Response>(Request&)> serve;
    /// Answers for the exception being handled. The request may lack any part.
    std::function<Response(const Request&)> refuse;
};

/// Serves HTTPS on --restconf-port for as long as the result lives.
[[nodiscard]] std::shared_ptr<void> listen(Runtime& runtime, const Options& options, Tls& tls,
                                           Passwords& passwords, Site site);

}  // namespace backplane::server::http
