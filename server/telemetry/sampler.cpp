#include "server/telemetry/sampler.hpp"

namespace backplane::server::telemetry {

Sampler::Sampler(Runtime& runtime, Service& service, Read read, base::Duration period,
                 std::optional<base::Time> anchor, std::function<bool()> isNeeded)
    : runtime_(runtime),
      service_(service),
      read_(std::move(read)),
      period_(period),
      isNeeded_(std::move(isNeeded)),
      timer_(runtime.loop) {
    const auto step = std::chrono::duration_cast<std::chrono::microseconds>(period);
    if (anchor) due_ -= ((base::now() - *anchor) % step + step) % step;
    schedule();
}

void Sampler::schedule() {
    const auto now = base::Clock::now();
    due_ += ((now - due_) / period_ + 1) * period_;
    timer_.start(due_ - now, [this] {
        schedule();
        if (!isReading_ && isNeeded_()) hurry();
    });
}

void Sampler::hurry() {
    isWanted_ = true;
    if (!std::exchange(isReading_, true)) runtime_.tasks.spawn(run(shared_from_this()));
}

Task<> Sampler::run(std::shared_ptr<Sampler> self) {
    // Whoever is in a hurry may be in the middle of a change.
    co_await self->runtime_.tasks.sleep({});
    while (std::exchange(self->isWanted_, false) && !self->listeners.empty()) {
        for (auto* listener : self->listeners) listener->sampleStarts();
        SamplePtr sample;
        std::optional<base::Error> error;
        try {
            sample = co_await takeSample(self->service_, self->read_);
        } catch (...) {
            error = currentErrors()[0];
        }
        for (auto* listener : self->listeners)
            listener->sampleEnds(sample, error ? &*error : nullptr);
    }
    self->isReading_ = false;
}

}  // namespace backplane::server::telemetry
