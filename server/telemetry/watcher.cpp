#include "server/telemetry/watcher.hpp"

#include <fmt/core.h>

#include "base/log.hpp"

namespace backplane::server::telemetry {
namespace {

using base::Clock;
using base::Error;
using Kind = Update::Kind;
using Trigger = Watch::Trigger;

constexpr std::size_t maxWaitingNews = 4096;
constexpr std::size_t maxHeldNodes = 20'000'000;
constexpr auto retryDelay = std::chrono::seconds(1);
/// Within this time, the changes of one commit stay in one update.
constexpr auto patienceWithCards = std::chrono::milliseconds(100);
constexpr auto resumeCheck = std::chrono::milliseconds(100);

/// The watch cannot go on.
struct Fatal {
    Error error;
};

Regions everything() {
    Regions all;
    all.isWhole = true;
    return all;
}

}  // namespace

Watcher::Watcher(Telemetry& owner, Watch watch)
    : owner_(owner),
      watch_(std::move(watch)),
      schema_(owner.service.schemaPtr()),
      scope_(*schema_, watch_.read.filter),
      woken_(owner.runtime.loop),
      heartbeat_(owner.runtime.loop),
      retry_(owner.runtime.loop),
      needsWhole_(!watch_.anchor) {
    join();
    beatLater();
}

void Watcher::join() {
    sampler_ = owner_.samplerFor(watch_, scope_);
    if (sampler_) sampler_->listeners.insert(this);
    if (watch_.trigger == Trigger::Change) owner_.onChange_.insert(this);
}

void Watcher::leave() {
    if (sampler_) std::exchange(sampler_, nullptr)->listeners.erase(this);
    owner_.onChange_.erase(this);
    probe_.reset();
    previous_.reset();
    owner_.heldNodes_ -= std::exchange(heldNodes_, 0);
}

void Watcher::cancel() {
    isCancelled_ = true;
    leave();
    heartbeat_.cancel();
    woken_.notify();
}

void Watcher::resync() {
    needsWhole_ = true;
    woken_.notify();
}

void Watcher::dampen(base::Duration dampening) {
    quietUntil_ += dampening - std::exchange(watch_.dampening, dampening);
    woken_.notify();
}

void Watcher::beatLater() {
    if (watch_.heartbeat == base::Duration() || watch_.trigger == Trigger::Period) return;
    heartbeat_.start(watch_.heartbeat, [this] {
        isBeatDue_ = true;
        woken_.notify();
        beatLater();
    });
}

void Watcher::noteFresher(const Regions& regions) {
    if (sampler_) sinceSampleStart_.add(regions);
    if (sampled_) sinceSampled_.add(regions);
    if (probe_) probe_->spared.add(regions);
    woken_.notify();
}

void Watcher::noteCommit(const Regions& regions) {
    if (isOutdated()) return resync();
    if (!scope_.touches(regions)) return;
    scope_.isPlain() ? stale_.add(regions) : stale_.add(model::Path());
    noteFresher(regions);
}

void Watcher::notePublication(const std::shared_ptr<const News>& news) {
    if (isOutdated()) return resync();
    if (!sampler_ || !scope_.touches(news->regions)) return;
    if (!scope_.isPlain() || news_.size() == maxWaitingNews) {
        news_.clear();
        stale_.add(model::Path());
    } else {
        news_.push_back(news);
    }
    noteFresher(news->regions);
}

void Watcher::noteCardChange() {
    if (sampler_) sampler_->hurry();
}

void Watcher::sampleEnds(const SamplePtr& sample, const Error* error) {
    if (sample) {
        failingSince_.reset();
        sampled_ = sample;
        sinceSampled_ = std::exchange(sinceSampleStart_, {});
    } else {
        failure_ = *error;
        owner_.service.permissionsOf(watch_.read.client)->redact(*failure_);
        // A sample that a card's coming or going has asked for may be the only one.
        if (watch_.trigger == Trigger::Change)
            retry_.start(retryDelay, [this] { noteCardChange(); });
    }
    woken_.notify();
}

bool Watcher::hasWork() const {
    return needsWhole_ || isBeatDue_ || sampled_ || failure_ || !stale_.empty() || !news_.empty() ||
           (probe_ && probe_->sample);
}

model::Visible Watcher::visible() const {
    auto allowed = owner_.service.permissionsOf(watch_.read.client)->visible();
    if (!allowed || !watch_.narrows) return allowed ? allowed : watch_.narrows;
    return [allowed, own = watch_.narrows](const model::Node& node) {
        return own(node) && allowed(node);
    };
}

void Watcher::hold(std::size_t nodes) {
    if (isCancelled_) return;
    owner_.heldNodes_ += nodes - std::exchange(heldNodes_, nodes);
    if (owner_.heldNodes_ <= maxHeldNodes) return;
    throw Fatal{{ErrorTag::ResourceDenied,
                 fmt::format("subscriptions to changes may cover {} nodes in all", maxHeldNodes)}};
}

Task<> Watcher::sleepUntil(Clock::time_point time, std::function<bool()> isOver) {
    base::Timer timer(owner_.runtime.loop);
    timer.start(time - Clock::now(), [this] { woken_.notify(); });
    while (Clock::now() < time && !isCancelled_ && !needsWhole_ && !isOver())
        co_await woken_.wait();
}

Task<> Watcher::tell(Kind kind, std::optional<Error> error) {
    if (error && !failingSince_) failingSince_ = Clock::now();
    const Update update{.kind = kind,
                        .error = std::move(error),
                        .failingFor = Clock::now() - failingSince_.value_or(Clock::now())};
    if (!isCancelled_) co_await watch_.deliver(update);
}

Task<> Watcher::suspend() {
    const auto& client = watch_.read.client;
    log::warning("{} leaves the updates of a subscription unread (--request-timeout)", client.user);
    leave();
    held_.reset();
    sampled_.reset();
    news_.clear();
    co_await tell(Kind::Suspended, std::nullopt);
    while (!isCancelled_ && watch_.backlog() != 0) co_await owner_.runtime.tasks.sleep(resumeCheck);
    if (isCancelled_) co_return;
    join();
    needsWhole_ = !watch_.anchor;
    co_await tell(Kind::Resumed, std::nullopt);
}

Task<SamplePtr> Watcher::narrowed(SamplePtr sample, model::Visible shown) {
    co_await owner_.runtime.slices.run({}, [&] {
        if (scope_.isPlain()) return void(sample = scope_.select(*sample, shown));
        auto copy = std::make_shared<Sample>(Sample{sample->time, sample->started});
        copyInto(*copy, *sample->root, {model::Defaults::ReportAll, shown});
        sample = copy;
    });
    co_return sample;
}

Task<> Watcher::sendDeparted(SamplePtr sample) {
    const auto before = std::exchange(previous_, sample);
    if (!before || before->started > owner_.lastCardChange_) co_return;
    model::NodePtr held;
    Comparison comparison;
    co_await owner_.runtime.slices.run({}, [&] {
        held = before->root->clone(nullptr);
        comparison.compareAll(*held, *sample->root, nullptr);
    });
    std::erase_if(comparison.changes, [](const Change& change) {
        return change.operation != Change::Operation::Delete;
    });
    const Update update{Kind::Changes, sample->time, held.get(), comparison.changes};
    if (!comparison.changes.empty() && !isCancelled_) co_await watch_.deliver(update);
}

Task<> Watcher::sendWhole(SamplePtr sample) {
    if (watch_.trigger == Trigger::Period && watch_.tellsOfDeparted) co_await sendDeparted(sample);
    if (watch_.trigger != Trigger::Period) {
        hold(sample->nodes);
        co_await owner_.runtime.slices.run({}, [&] { held_ = sample->root->clone(nullptr); });
    }
    const Update update{std::exchange(isFirst_, false) ? Kind::First : Kind::Whole, sample->time,
                        sample->root.get()};
    if (!isCancelled_) co_await watch_.deliver(update);
}

Task<> Watcher::sendChanges(SamplePtr fresh, Regions regions, Regions spared) {
    if (regions.isWhole) hold(fresh->nodes);
    Comparison comparison;
    co_await owner_.runtime.slices.run({}, [&] {
        if (regions.isWhole) return comparison.compareAll(*held_, *fresh->root, &spared);
        comparison.compareWithin(
            *held_, fresh->root.get(), regions,
            [&](const model::Node& node) { return scope_.takesWhole(node); }, &spared);
    });
    if (!comparison.unsure.empty()) noteCommit(comparison.unsure);
    if (comparison.changes.empty() || isCancelled_) co_return;
    const Update update{Kind::Changes, fresh->time, held_.get(), comparison.changes};
    co_await watch_.deliver(update);
    quietUntil_ = Clock::now() + watch_.dampening;
}

/// Each is sent by itself, so that a flap shows, unless the subscriber has held them up.
Task<> Watcher::takeNews() {
    const auto first = news_.front();
    news_.pop_front();
    SamplePtr content(first, &first->content);
    auto regions = first->regions;
    if (hasWaited_ && !news_.empty()) {
        const auto rest = std::exchange(news_, {});
        co_await owner_.runtime.slices.run({}, [&] {
            auto merged =
                std::make_shared<Sample>(Sample{rest.back()->content.time, content->started,
                                                schema_, content->root->clone(nullptr)});
            for (const auto& news : rest) {
                Comparison().compareWithin(*merged->root, news->content.root.get(), news->regions,
                                           [](const model::Node&) { return true; });
                regions.add(news->regions);
            }
            content = merged;
        });
    }
    if (regions.isWhole) co_return stale_.add(regions);
    content = co_await narrowed(content, visible());
    co_await sendChanges(content, std::move(regions), Regions());
}

Task<> Watcher::takeSampled() {
    auto sample = std::exchange(sampled_, nullptr);
    auto spared = std::exchange(sinceSampled_, {});
    if (sample->started <
        lastWholeRead_ + (watch_.trigger == Trigger::Period ? watch_.period / 2 : base::Duration()))
        co_return;
    if (spared.isWhole) co_return stale_.add(spared);
    if (probe_ && probe_->started < sample->started) endProbe();
    if (auto shown = visible()) sample = co_await narrowed(sample, std::move(shown));
    if (watch_.trigger == Trigger::Period) co_return co_await sendWhole(sample);
    co_await sendChanges(sample, everything(), std::move(spared));
}

Task<> Watcher::readWhole() {
    const bool sendsWhole = std::exchange(needsWhole_, false);
    stale_ = {};
    news_.clear();
    probe_.reset();
    rights_ = owner_.service.permissionsOf(watch_.read.client);
    auto read = watch_.read;
    read.print.visible = watch_.narrows;
    SamplePtr sample;
    try {
        sample = co_await takeSample(owner_.service, std::move(read));
    } catch (...) {
        if (watch_.trigger == Trigger::Period) throw;
        stale_ = everything();
        needsWhole_ |= sendsWhole;
        throw;
    }
    failingSince_.reset();
    lastWholeRead_ = sample->started;
    if (sendsWhole) co_return co_await sendWhole(sample);
    co_await sendChanges(sample, everything(), Regions());
}

Task<SamplePtr> Watcher::readWithin(const Regions& regions) {
    auto read = watch_.read;
    read.print.visible = watch_.narrows;
    read.filter = scope_.within(regions);
    const auto sample = co_await takeSample(owner_.service, std::move(read));
    co_return co_await narrowed(sample, nullptr);
}

Task<> Watcher::sendWithin(SamplePtr sample, Regions regions, Regions spared) {
    const auto lists = listsToPlaceIn(*held_, *sample->root, regions);
    if (lists.empty())
        co_return co_await sendChanges(sample, std::move(regions), std::move(spared));
    regions.add(lists);
    (probe_ ? probe_->behind : stale_).add(regions);
}

Task<> Watcher::runProbe(std::shared_ptr<Watcher> self, std::shared_ptr<Probe> probe) {
    while (self->probe_ == probe && !probe->sample) {
        try {
            probe->sample = co_await self->readWithin(probe->regions);
        } catch (...) {
            self->failure_ = currentErrors()[0];
        }
        self->woken_.notify();
        if (!probe->sample) co_await self->owner_.runtime.tasks.sleep(retryDelay);
    }
}

void Watcher::endProbe() { stale_.add(std::exchange(probe_, nullptr)->behind); }

Task<> Watcher::takeProbe() {
    const auto probe = probe_;
    endProbe();
    if (probe->spared.isWhole) co_return stale_.add(probe->spared);
    co_await sendWithin(probe->sample, std::move(probe->regions), std::move(probe->spared));
}

Task<> Watcher::readStale() {
    auto regions = std::exchange(stale_, {});
    if (sampler_ && !probe_) {
        const auto probe = probe_ = std::make_shared<Probe>(Probe{regions});
        owner_.runtime.tasks.spawn(runProbe(shared_from_this(), probe));
        const std::function<bool()> isOver = [&] { return probe->sample != nullptr; };
        co_await sleepUntil(probe->started + patienceWithCards, isOver);
        if (probe_ != probe) co_return;
        if (probe->sample) co_return co_await takeProbe();
        regions.takeWithState();
    } else if (probe_) {
        probe_->behind.add(regions.takeWithState());
    }
    if (regions.empty()) co_return;
    SamplePtr sample;
    try {
        sample = co_await readWithin(regions);
    } catch (...) {
        (probe_ ? probe_->behind : stale_).add(regions);
        throw;
    }
    co_await sendWithin(sample, std::move(regions), Regions());
}

Task<> Watcher::step() {
    if (isOutdated())
        throw Fatal{
            {ErrorTag::OperationFailed, "the server's modules have changed; subscribe again"}};
    const bool hasNewRights = held_ && rights_ != owner_.service.permissionsOf(watch_.read.client);
    if (needsWhole_ || stale_.isWhole || hasNewRights) co_return co_await readWhole();
    if (!news_.empty()) co_return co_await takeNews();
    if (probe_ && probe_->sample) co_return co_await takeProbe();
    if (sampled_) co_return co_await takeSampled();
    if (failure_) co_return co_await tell(Kind::Failed, std::exchange(failure_, std::nullopt));
    if (!std::exchange(isBeatDue_, false)) co_return co_await readStale();
    const Update update{Kind::Whole, base::now(), held_.get()};
    co_await watch_.deliver(update);
}

Task<> Watcher::run(std::shared_ptr<Watcher> self) {
    auto& owner = self->owner_;
    const auto& watch = self->watch_;
    const std::function<std::size_t()> backlog = [&] {
        return self->isCancelled_ ? 0 : watch.backlog();
    };
    co_await owner.runtime.tasks.sleep({});
    while (!self->isCancelled_) {
        if (!self->hasWork()) {
            co_await self->woken_.wait();
            continue;
        }
        const auto quietUntil = self->quietUntil_;
        self->hasWaited_ = !Telemetry::hasRoom(backlog()) || Clock::now() < quietUntil;
        if (self->hasWaited_) {
            const std::function<bool()> isChanged = [&] { return self->quietUntil_ != quietUntil; };
            co_await self->sleepUntil(quietUntil, isChanged);
            if (isChanged()) continue;
            const bool hasRoom = co_await owner.awaitRoom(backlog);
            if (!hasRoom) co_await self->suspend();
            if (!hasRoom || self->isCancelled_) continue;
        }
        std::optional<Error> error;
        auto kind = Kind::Failed;
        try {
            co_await self->step();
        } catch (const Fatal& fatal) {
            std::tie(error, kind) = std::pair(fatal.error, Kind::Ended);
        } catch (...) {
            error = currentErrors()[0];
        }
        if (error) co_await self->tell(kind, error);
        if (kind == Kind::Ended) co_return self->cancel();
        if (error && watch.trigger != Trigger::Period)
            co_await owner.runtime.tasks.sleep(retryDelay);
        // A burst of work takes turns with other clients.
        if (self->hasWork()) co_await owner.runtime.tasks.sleep({});
    }
}

}  // namespace backplane::server::telemetry
