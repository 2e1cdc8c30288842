#include "tests/simulation/world.hpp"

#include <cxxabi.h>

#include <cstring>
#include <deque>
#include <utility>

#include "base/log.hpp"

namespace backplane::simulation {
namespace {

constexpr std::size_t stackBytes = std::size_t(512) << 10U;
World* current = nullptr;

}  // namespace

World& world() { return *current; }

World::World(std::uint32_t seed) : random(seed) { current = this; }

World::~World() {
    events.clear();
    current = nullptr;
}

void World::runFor(Duration time) {
    const auto end = now + time;
    while (!events.empty() && events.begin()->first <= end) {
        const auto event = events.extract(events.begin());
        now = std::max(now, event.key());
        event.mapped()();
    }
    now = end;
}

void World::violate(const std::string& what) {
    const auto seconds = std::chrono::duration<double>(now.time_since_epoch()).count();
    if (violation.empty()) violation = "at " + std::to_string(seconds) + " s: " + what;
    log::error("VIOLATION: {}", what);
}

void Fiber::wake() {
    if (std::exchange(isWoken_, true)) return;
    world().after({}, [self = shared_from_this()] { self->resume(); });
}

void Fiber::block(std::optional<Duration> limit) {
    if (limit) world().after(*limit, [self = shared_from_this()] { self->wake(); });
    const log::InTransaction none("");
    swapcontext(&own_, &outer_);
}

void Fiber::enter() {
    auto* self = world().running;
    std::exchange(self->body_, nullptr)();
    self->isDone_ = true;
}

void Fiber::resume() {
    isWoken_ = false;
    if (isDone_) return;
    if (!stack_) {
        stack_.reset(new char[stackBytes]);
        getcontext(&own_);
        own_.uc_stack = {stack_.get(), 0, stackBytes};
        own_.uc_link = &outer_;
        makecontext(&own_, enter, 0);
    }
    // A fiber may block inside a catch, and the runtime keeps that record for each thread.
    const auto exchangeExceptions = [this] {
        const auto own = exceptions_;
        std::memcpy(exceptions_.data(), abi::__cxa_get_globals(), sizeof own);
        std::memcpy(abi::__cxa_get_globals(), own.data(), sizeof own);
    };
    world().running = this;
    exchangeExceptions();
    swapcontext(&outer_, &own_);
    exchangeExceptions();
    world().running = nullptr;
    if (isDone_) stack_.reset();
}

}  // namespace backplane::simulation

namespace backplane::base {

using simulation::world;

Clock::time_point Clock::now() { return world().now; }

/// The server's loop is the world's own. One that a fiber makes runs in that fiber.
struct Loop::State {
    simulation::Fiber* fiber = world().running;
    std::shared_ptr<std::deque<Callback>> ready = std::make_shared<std::deque<Callback>>();
    bool isStopped = false;
};

Loop::Loop() : state_(std::make_unique<State>()) {}
Loop::~Loop() = default;

void Loop::post(Callback callback) {
    state_->ready->push_back(std::move(callback));
    if (state_->fiber != nullptr) return state_->fiber->wake();
    world().after({}, [weak = std::weak_ptr(state_->ready)] {
        const auto ready = weak.lock();
        if (!ready) return;
        const auto next = std::move(ready->front());
        ready->pop_front();
        next();
    });
}

void Loop::run() {
    for (auto& ready = *state_->ready; !state_->isStopped;) {
        if (ready.empty()) {
            state_->fiber->block();
            continue;
        }
        const auto next = std::move(ready.front());
        ready.pop_front();
        next();
    }
}

void Loop::stop() {
    state_->isStopped = true;
    state_->fiber->wake();
}

void Loop::discard() { state_->ready->clear(); }
void Loop::runFor(Duration /*time*/) { throw std::logic_error("the harness is not simulated"); }

struct Timer::State {
    Loop& loop;
    unsigned generation = 0;
    Callback callback{};
};

Timer::Timer(Loop& loop) : state_(std::make_shared<State>(State{loop})) {}
Timer::~Timer() = default;

void Timer::start(Duration delay, Callback callback) {
    state_->callback = std::move(callback);
    const auto fire = [weak = std::weak_ptr(state_), generation = ++state_->generation] {
        const auto state = weak.lock();
        if (state && state->generation == generation) std::exchange(state->callback, nullptr)();
    };
    world().after(delay, [weak = std::weak_ptr(state_), fire] {
        if (const auto state = weak.lock()) state->loop.post(fire);
    });
}

void Timer::cancel() {
    ++state_->generation;
    state_->callback = nullptr;
}

Watch::Watch(Loop& /*loop*/, int /*descriptor*/) {
    throw std::logic_error("descriptors are not simulated");
}
Watch::~Watch() = default;
void Watch::whenReadable(Callback /*callback*/) {}
void Watch::whenWritable(Callback /*callback*/) {}

}  // namespace backplane::base
