// Timers and watches.

#include "subagent/sdk/host.hpp"

namespace backplane::sil {
namespace {

using Source = Module::State::Source;

/// Calls the handler, then `again` unless it was cancelled or restarted meanwhile.
void fire(const std::weak_ptr<Source>& weak, const std::function<void()>& again) {
    const auto source = weak.lock();
    if (!source) return;
    const auto starts = source->starts;
    runLogged("a timer or watch", source->handler);
    if (source.use_count() > 1 && source->starts == starts) again();
}

/// What a Handle holds. To call it cancels.
struct Grip {
    std::weak_ptr<Module::State> owner;
    std::weak_ptr<Source> source;

    void operator()() const {
        if (const auto alive = owner.lock()) alive->sources.erase(source.lock());
    }
};

Grip newSource(const std::shared_ptr<Module::State>& state, std::function<void()> handler) {
    auto source = std::make_shared<Source>();
    source->handler = std::move(handler);
    state->sources.insert(source);
    return {state, source};
}

void tick(const Grip& grip, base::Clock::time_point due, std::chrono::milliseconds period) {
    const auto source = grip.source.lock();
    if (!source || !source->timer) return;
    const auto now = base::Clock::now();
    ++source->starts;
    source->timer->start(due - now, [grip, period, isPeriodic = source->isPeriodic,
                                     next = std::max(due, now) + period] {
        fire(grip.source, [&] { isPeriodic ? tick(grip, next, period) : grip(); });
    });
}

void requirePeriod(std::chrono::milliseconds period) {
    if (period.count() < 1) throw Error("a timer's period must be 1 ms or more");
}

Handle startTimer(const Grip& grip, std::chrono::milliseconds delay, bool isPeriodic) {
    grip.source.lock()->timer.emplace(grip.owner.lock()->host.loop);
    grip.source.lock()->isPeriodic = isPeriodic;
    tick(grip, base::Clock::now() + delay, delay);
    return Handle(grip);
}

void listen(const std::shared_ptr<Source>& source) {
    if (!source || !source->watch) return;
    source->watch->whenReadable(
        [weak = std::weak_ptr(source)] { fire(weak, [&] { listen(weak.lock()); }); });
}

}  // namespace

bool Handle::restart(std::chrono::milliseconds delay) {
    const auto* grip = cancel_.target<Grip>();
    const auto source = grip != nullptr ? grip->source.lock() : nullptr;
    if (!source || !source->timer) return false;
    if (source->isPeriodic) requirePeriod(delay);
    tick(*grip, base::Clock::now() + delay, delay);
    return true;
}

Handle Module::after(std::chrono::milliseconds delay, std::function<void()> handler) {
    return startTimer(newSource(state_, std::move(handler)), delay, false);
}

Handle Module::every(std::chrono::milliseconds period, std::function<void()> handler) {
    requirePeriod(period);
    return startTimer(newSource(state_, std::move(handler)), period, true);
}

Handle Module::watch(int descriptor, std::function<void()> handler) {
    const auto grip = newSource(state_, std::move(handler));
    grip.source.lock()->watch.emplace(state_->host.loop, descriptor);
    listen(grip.source.lock());
    return Handle(grip);
}

}  // namespace backplane::sil
