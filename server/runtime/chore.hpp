#pragma once

#include "server/runtime/runtime.hpp"

namespace backplane::server {

/// Work that the server must finish by itself, since no client is there to try again.
struct Chore {
    std::string what;  ///< Completes "cannot ... yet" in the log.
    std::function<bool()> isDue;
    std::function<Task<>()> attempt;
};

/// Tries the chore once if it is due, and returns the error if that fails. It is then tried again
/// in the background for as long as it is due, after pauses that double from 0.25 s to 8 s.
Task<std::optional<base::Error>> startChore(Runtime& runtime, Chore chore);

}  // namespace backplane::server
