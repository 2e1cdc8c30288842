#pragma once

#include "server/access/passwords.hpp"
#include "server/http/message.hpp"
#include "server/runtime/runtime.hpp"
#include "server/runtime/workers.hpp"

namespace backplane::server::http {

/// Finds the user of each request on one connection.
class Login {
public:
    /// A certificate's user, if there is one, holds for every request.
    Login(Runtime& runtime, Passwords& passwords, std::string certified)
        : runtime_(runtime), passwords_(passwords), certified_(std::move(certified)) {}

    /// Throws a Refusal with status 401.
    Task<std::string> userOf(const Request& request);
    /// Waits for the address's turn, and checks on another thread.
    Task<bool> check(std::string user, std::string password, std::string address);

private:
    Runtime& runtime_;
    Passwords& passwords_;
    std::string certified_;
    std::string accepted_;  ///< The credentials that were last checked.
    base::Clock::time_point acceptedUntil_{};
    Workers checks_;
};

}  // namespace backplane::server::http
