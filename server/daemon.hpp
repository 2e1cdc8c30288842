#pragma once

#include "server/datastore/store.hpp"
#include "server/options.hpp"

namespace backplane::server {

enum class Outcome : std::uint8_t { Stopped, Restart };

/// Serves until a signal or a client stops it. Throws an Error if it cannot start.
[[nodiscard]] Outcome serve(const Options& options, Store& store);

}  // namespace backplane::server
