#pragma once

#include <map>
#include <mutex>
#include <string>

#include "base/loop.hpp"

namespace backplane::server {

/// Checks passwords against a file of user:crypt-hash lines, which is read for each attempt.
/// Safe on any thread. A check is slow by design, so keep it off the event loop.
class Passwords {
public:
    /// An empty name admits nobody. Throws an Error that names a bad line.
    explicit Passwords(std::string file);

    [[nodiscard]] bool isEnabled() const { return !file_.empty(); }
    /// How long an attempt from this address must wait before check(). Each call takes a turn.
    [[nodiscard]] base::Duration turn(const std::string& address);
    [[nodiscard]] bool check(const std::string& user, const std::string& password,
                             const std::string& address);

private:
    struct Failures {
        unsigned count = 0;
        base::Clock::time_point nextTurn{};
    };

    [[nodiscard]] std::map<std::string, std::string> read() const;

    std::string file_;
    std::mutex mutex_;
    std::map<std::string, Failures> failures_;
};

/// Says whether a name from the network may be a user's: printable, short, and no path.
[[nodiscard]] bool isUserName(std::string_view name);

}  // namespace backplane::server
