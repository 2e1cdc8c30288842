#pragma once

#include "server/engine/engine.hpp"

namespace backplane::simulation {

/// One life of the real engine, on the store in its data folder.
struct Server {
    explicit Server(const server::Options& options)
        : store(options.dataDir, options.history), engine(runtime, options, store, builtins) {}

    server::Store store;
    server::Runtime runtime;
    server::Builtins builtins;
    server::Engine engine;
    std::shared_ptr<void> subscription;  ///< To its events, which must end before it does.
};

}  // namespace backplane::simulation
