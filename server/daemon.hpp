#pragma once

#include "server/flags/options.hpp"
#include "server/storage/store.hpp"

namespace backplane::server {

enum class Outcome : std::uint8_t { Stopped, Restart };

/// Serves until a signal or a client stops it. Throws an Error if it cannot start.
[[nodiscard]] Outcome serve(const Options& options, StoreFile& store);

}  // namespace backplane::server
