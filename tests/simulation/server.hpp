#pragma once

#include "server/engine/engine.hpp"

namespace backplane::simulation {

/// One life of the real engine, on the store in its data folder.
struct Server {
    explicit Server(const server::Options& options)
        : file(options.dataDir, options.history), engine(runtime, options, file, builtins) {
        builtins.onSchemaChange = [](const server::Client&) {};
    }

    /// The comment of each commit in the history from `first` on, by id.
    [[nodiscard]] std::map<std::int64_t, std::string> comments(std::int64_t first) const {
        std::map<std::int64_t, std::string> found;
        engine.store().listCommits(first, [&](std::int64_t id, std::string_view info) {
            found[id] = model::Document::fromXmlFragment(info).root().childText("comment");
        });
        return found;
    }

    server::StoreFile file;
    server::Runtime runtime;
    server::Builtins builtins;
    server::Engine engine;
    std::shared_ptr<void> subscription;  ///< To its events, which must end before it does.
};

}  // namespace backplane::simulation
