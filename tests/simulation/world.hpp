#pragma once

#include <array>
#include <map>
#include <optional>
#include <random>
#include <string>

#include "base/fiber.hpp"
#include "base/loop.hpp"

namespace backplane::simulation {

using namespace std::chrono_literals;
using base::Duration;

/// A sub-agent's process: code that may block while simulated time passes.
class Fiber : public std::enable_shared_from_this<Fiber> {
public:
    explicit Fiber(base::Callback body) : body_(std::move(body)) {}

    /// Lets it run soon, from its start or from block().
    void wake();
    /// From inside: waits for wake(), or at most for `limit`.
    void block(std::optional<Duration> limit = {});
    [[nodiscard]] bool isDone() const { return isDone_; }

private:
    void resume();

    base::Callback body_;
    std::optional<base::Fiber> stack_;
    bool isDone_ = false;
    bool isWoken_ = false;
};

/// The clock, the order of events and all chance. Nothing else decides what happens.
struct World {
    explicit World(std::uint32_t seed);
    World(const World&) = delete;
    World& operator=(const World&) = delete;
    ~World();

    void after(Duration delay, base::Callback event) {
        events.emplace(now + delay, std::move(event));
    }
    void runFor(Duration time);
    /// From zero to one less than `count`.
    std::uint32_t below(std::size_t count) { return std::uint32_t(random() % count); }
    bool chance(unsigned percent) { return below(100) < percent; }
    Duration upTo(Duration most) { return Duration(random() % std::uint64_t(most.count() + 1)); }
    /// Folds something that happened into the trace, by which two runs are compared.
    void note(std::size_t what) {
        trace = (trace * 1099511628211U) ^ (what + std::size_t(now.time_since_epoch().count()));
    }
    /// Keeps the first.
    void violate(const std::string& what);

    std::mt19937_64 random;
    base::Clock::time_point now{};
    std::multimap<base::Clock::time_point, base::Callback> events;
    Fiber* running = nullptr;
    std::map<const base::Loop*, base::Clock::time_point> frozenUntil;
    std::map<std::string, std::size_t> operations;  ///< How many of each kind have succeeded.
    std::uint64_t trace = 0;
    std::string violation;
};

World& world();

/// Lets a process die at a chosen step: a callback, a frame or an operation on the disk.
struct Mortal {
    /// Returns true if it is still alive.
    bool step() {
        if (stepsLeft != 0 && --stepsLeft == 0 && !isDead) die();
        return !isDead;
    }

    base::Callback die;  ///< It must set `isDead`.
    unsigned stepsLeft = 0;
    bool isDead = false;
};

}  // namespace backplane::simulation
