#pragma once

#include "server/telemetry/telemetry.hpp"

namespace backplane::server::telemetry {

/// Serves one watch. To send changes, it keeps a copy of what its subscriber holds and notes where
/// that may be out of date. Those places are read when the subscriber has room, so the changes of
/// a slow one merge.
class Watcher final : public Sampler::Listener, public std::enable_shared_from_this<Watcher> {
public:
    /// What a card has published.
    struct News {
        Sample content;
        Regions regions{};
    };

    Watcher(Telemetry& owner, Watch watch);
    Watcher(const Watcher&) = delete;
    Watcher& operator=(const Watcher&) = delete;
    ~Watcher() override = default;

    static Task<> run(std::shared_ptr<Watcher> self);
    void cancel();
    void resync();
    void dampen(base::Duration dampening);

    void noteCommit(const Regions& regions);
    void notePublication(const std::shared_ptr<const News>& news);
    void noteCardChange();

private:
    /// A read of places with state. It goes on beside other work, since cards may be slow or fail.
    struct Probe {
        Regions regions;
        Regions spared{};  ///< They have changed since it began.
        Regions behind{};  ///< Further places with state, for the next.
        base::Clock::time_point started = base::Clock::now();
        SamplePtr sample{};
    };

    void sampleStarts() override { sinceSampleStart_ = {}; }
    void sampleEnds(const SamplePtr& sample, const base::Error* error) override;

    void join();
    void leave();
    void noteFresher(const Regions& regions);
    void beatLater();
    [[nodiscard]] bool hasWork() const;
    [[nodiscard]] bool isOutdated() const { return owner_.service.schemaPtr() != schema_; }
    [[nodiscard]] model::Visible visible() const;

    /// Ends early if `isOver` holds when something happens.
    Task<> sleepUntil(base::Clock::time_point time, std::function<bool()> isOver);
    Task<> tell(Update::Kind kind, std::optional<base::Error> error);
    Task<> suspend();
    Task<> step();
    Task<SamplePtr> narrowed(SamplePtr sample, model::Visible shown);
    Task<> sendWhole(SamplePtr sample);
    Task<> sendChanges(SamplePtr fresh, Regions regions, Regions spared);
    Task<> takeNews();
    Task<> takeSampled();
    Task<> sendDeparted(SamplePtr sample);
    Task<> readWhole();
    Task<> readStale();
    Task<SamplePtr> readWithin(const Regions& regions);
    Task<> sendWithin(SamplePtr sample, Regions regions, Regions spared);
    static Task<> runProbe(std::shared_ptr<Watcher> self, std::shared_ptr<Probe> probe);
    Task<> takeProbe();
    void endProbe();
    void hold(std::size_t nodes);

    Telemetry& owner_;
    Watch watch_;
    const model::SchemaPtr schema_;
    const Scope scope_;
    Condition woken_;
    base::Timer heartbeat_;
    base::Timer retry_;
    std::shared_ptr<Sampler> sampler_;

    model::NodePtr held_;
    PermissionsPtr rights_;  ///< Under which `held_` was read.
    SamplePtr previous_;     ///< In its place, for Period.
    std::size_t heldNodes_ = 0;
    base::Clock::time_point lastWholeRead_{};
    base::Clock::time_point quietUntil_{};

    Regions stale_;
    std::deque<std::shared_ptr<const News>> news_;
    std::shared_ptr<Probe> probe_;
    SamplePtr sampled_;
    std::optional<base::Error> failure_;  ///< Of a sample or a probe.
    std::optional<base::Clock::time_point> failingSince_;
    /// Where a sample may be older than `held_`: the one that is being read, and `sampled_`.
    Regions sinceSampleStart_;
    Regions sinceSampled_;

    bool isFirst_ = true;
    bool needsWhole_;
    bool isBeatDue_ = false;
    bool hasWaited_ = false;  ///< For room, or for the end of the dampening period.
    bool isCancelled_ = false;
};

}  // namespace backplane::server::telemetry
