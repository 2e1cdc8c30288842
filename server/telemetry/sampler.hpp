#pragma once

#include <set>

#include "server/runtime/runtime.hpp"
#include "server/telemetry/sample.hpp"

namespace backplane::server::telemetry {

/// Reads one filter each period, for all who want that.
class Sampler : public std::enable_shared_from_this<Sampler> {
public:
    /// Neither function may join or leave.
    class Listener {
    public:
        virtual ~Listener() = default;
        virtual void sampleStarts() = 0;
        /// Without a sample, the error says why.
        virtual void sampleEnds(const SamplePtr& sample, const base::Error* error) = 0;
    };

    /// A period passes without a read if the last is still open, or unless `isNeeded` holds.
    Sampler(Runtime& runtime, Service& service, Read read, base::Duration period,
            std::optional<base::Time> anchor, std::function<bool()> isNeeded);

    /// Reads at once, or when the read that is open has ended.
    void hurry();

    std::set<Listener*> listeners;

private:
    void schedule();
    static Task<> run(std::shared_ptr<Sampler> self);

    Runtime& runtime_;
    Service& service_;
    model::SchemaPtr schema_ = service_.schemaPtr();
    Read read_;
    base::Duration period_;
    std::function<bool()> isNeeded_;
    base::Clock::time_point due_ = base::Clock::now();
    base::Timer timer_;
    bool isReading_ = false;
    bool isWanted_ = false;
};

}  // namespace backplane::server::telemetry
