#include "tests/simulation/world.hpp"

#include <deque>
#include <utility>

#include "base/breathe.hpp"
#include "base/log.hpp"
#include "server/runtime/disk_thread.hpp"
#include "server/runtime/trial.hpp"
#include "tests/simulation/memory.hpp"

namespace backplane::simulation {
namespace {

World* current = nullptr;

}  // namespace

World& world() { return *current; }

World::World(std::uint32_t seed) : random(seed) {
    current = this;
    allocationFailsIn = 0;
    base::breathsLeft = base::breathsBetweenChecks - 1;
}

World::~World() {
    events.clear();
    current = nullptr;
}

void World::runFor(Duration time) {
    const auto end = now + time;
    while (!events.empty() && events.begin()->first <= end) {
        const auto event = events.extract(events.begin());
        now = std::max(now, event.key());
        base::breathsLeft = 1 + below(chance(30) ? 16 : base::breathsBetweenChecks);
        event.mapped()();
    }
    now = std::max(now, end);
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
    stack_.value().suspend();
}

void Fiber::resume() {
    isWoken_ = false;
    if (isDone_) return;
    world().running = this;
    stack_ ? stack_->resume() : stack_.emplace().start(std::move(body_));
    world().running = nullptr;
    isDone_ = !stack_->isUnderWay();
    if (isDone_) stack_.reset();
}

}  // namespace backplane::simulation

namespace backplane::base {

using simulation::world;

/// Time passes within a slice of the server's work, so that the slice ends at its next breath.
Clock::time_point Clock::now() {
    if (onBreath != nullptr && breathsLeft == breathsBetweenChecks) {
        world().now += std::chrono::milliseconds(1);
        breathsLeft = 1 + world().below(64);
    }
    return world().now;
}

/// The server's loop is the world's own. One that a fiber makes runs in that fiber.
struct Loop::State {
    simulation::Fiber* fiber = world().running;
    std::shared_ptr<std::deque<Callback>> ready = std::make_shared<std::deque<Callback>>();
    bool isStopped = false;
};

Loop::Loop() : state_(std::make_unique<State>()) {}
Loop::~Loop() { world().frozenUntil.erase(this); }

namespace {

void runNext(const Loop* loop, const std::weak_ptr<std::deque<Callback>>& weak) {
    const auto ready = weak.lock();
    if (!ready) return;
    if (const auto thaw = world().frozenUntil.find(loop);
        thaw != world().frozenUntil.end() && thaw->second > world().now)
        return world().after(thaw->second - world().now, [loop, weak] { runNext(loop, weak); });
    const auto next = std::move(ready->front());
    ready->pop_front();
    next();
}

}  // namespace

void Loop::post(Callback callback) {
    state_->ready->push_back(std::move(callback));
    if (state_->fiber != nullptr) return state_->fiber->wake();
    world().after({}, [this, weak = std::weak_ptr(state_->ready)] { runNext(this, weak); });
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

namespace backplane::server {

using simulation::world;

/// Each piece of work starts after a while, and its end is heard of after another.
struct DiskThread::State {
    base::Clock::time_point free{};
    std::shared_ptr<base::Loop*> loop;
};

DiskThread::DiskThread(base::Loop& loop)
    : state_(std::make_unique<State>(State{{}, std::make_shared<base::Loop*>(&loop)})) {}
DiskThread::~DiskThread() = default;

Future<std::exception_ptr> DiskThread::run(std::function<void()> work) {
    using namespace std::chrono_literals;
    Future<std::exception_ptr> done(**state_->loop);
    const auto start = std::max(state_->free, world().now) + world().upTo(5ms);
    state_->free = start + world().upTo(world().chance(90) ? 5ms : 200ms);
    const auto failure = std::make_shared<std::exception_ptr>();
    const std::weak_ptr alive = state_->loop;
    world().after(start - world().now, [=, work = std::move(work)] {
        try {
            if (!alive.expired()) work();
        } catch (...) {
            *failure = std::current_exception();
        }
    });
    world().after(state_->free - world().now, [=] {
        if (!alive.expired()) done.set(*failure);
    });
    return done;
}

void DiskThread::finish() { state_->loop.reset(); }

/// The simulated modules crash nothing, so they are tried in this process.
Task<> tryInChild(base::Loop& loop, std::string /*prefix*/, std::function<void()> work) {
    using namespace std::chrono_literals;
    const Future<> done(loop);
    base::Timer timer(loop);
    timer.start(world().upTo(100ms), [done] { done.set(); });
    std::ignore = co_await done;
    work();
}

}  // namespace backplane::server
