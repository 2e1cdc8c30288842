#pragma once

#include "server/service/read.hpp"
#include "server/telemetry/comparison.hpp"

namespace backplane::server::telemetry {

/// What a subscriber is told. It holds until the task that takes it has ended.
struct Update {
    enum class Kind : std::uint8_t {
        First,  ///< All of the data, as the watch starts.
        Whole,
        Changes,
        Failed,     ///< A read has failed, and the watch goes on.
        Suspended,  ///< The subscriber has stopped reading.
        Resumed,    ///< It reads again. All of the data follows.
        Ended,
    };

    Kind kind;
    base::Time time = base::now();
    const model::Node* root = nullptr;
    std::span<const Change> changes{};
    std::optional<base::Error> error{};
    base::Duration failingFor{};  ///< Since the first of the reads that have failed in a row.
};

/// A subscription to data, from any protocol.
struct Watch {
    enum class Trigger : std::uint8_t {
        Period,       ///< All of the data, each period.
        Differences,  ///< What has changed, each period.
        Change,
    };

    Read read;
    Trigger trigger = Trigger::Change;
    base::Duration period{};
    std::optional<base::Time> anchor{};  ///< With one, the first update waits for its time.
    base::Duration dampening{};
    base::Duration heartbeat{};  ///< All of the data comes this often, if changes are sent.
    model::Visible narrows{};    ///< It needs a filter that tests no values but keys.
    /// With Period, deletes go before the first sample that a card has left.
    bool tellsOfDeparted = false;
    /// The bytes that the subscriber has yet to take.
    std::function<std::size_t()> backlog{};
    /// The last call may go on after the watch is cancelled, so it must own what it uses.
    std::function<Task<>(const Update&)> deliver{};
};

/// The watch goes on while this lives.
class Watching {
public:
    virtual ~Watching() = default;
    /// Sends all of the data again.
    virtual void resync() = 0;
    virtual void dampen(base::Duration dampening) = 0;
};

}  // namespace backplane::server::telemetry
