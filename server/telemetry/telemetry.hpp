#pragma once

#include "server/service/builtins.hpp"
#include "server/telemetry/sampler.hpp"
#include "server/telemetry/scope.hpp"
#include "server/telemetry/watch.hpp"

namespace backplane::server::telemetry {

class Watcher;

/// Serves the subscriptions to data of all protocols.
class Telemetry {
public:
    Telemetry(Runtime& shared, const Options& flags, Service& served, Builtins& builtins);
    Telemetry(const Telemetry&) = delete;
    Telemetry& operator=(const Telemetry&) = delete;
    ~Telemetry() { runtime.tasks.clear(); }

    /// One of --max-subscriptions, for as long as the result lives. Throws resource-denied.
    [[nodiscard]] std::shared_ptr<void> takePlace();
    [[nodiscard]] base::Duration shortestPeriod() const {
        return base::seconds(options.minSampleInterval);
    }
    /// Nothing is delivered before it returns.
    [[nodiscard]] std::unique_ptr<Watching> watch(Watch watch);

    /// Waits until a subscriber has taken most of its output. False if it takes nothing for
    /// --request-timeout.
    Task<bool> awaitRoom(std::function<std::size_t()> backlog);
    [[nodiscard]] static bool hasRoom(std::size_t backlog) { return backlog <= windowBytes; }

    Runtime& runtime;
    const Options& options;
    Service& service;

private:
    friend class Watcher;

    static constexpr std::size_t windowBytes = std::size_t(1) << 20U;

    /// Null if the watch needs none.
    [[nodiscard]] std::shared_ptr<Sampler> samplerFor(const Watch& watch, const Scope& scope);

    const Builtins& builtins_;
    std::set<Watcher*> onChange_;
    std::map<std::string, std::weak_ptr<Sampler>> samplers_;
    std::shared_ptr<std::size_t> places_ = std::make_shared<std::size_t>();
    std::size_t heldNodes_ = 0;
    base::Clock::time_point lastCardChange_{};
};

}  // namespace backplane::server::telemetry
