#pragma once

#include <deque>
#include <mutex>

#include "subagent/sdk/uplink.hpp"
#include "ycontrol/routing/publication.hpp"

namespace backplane::sil {

/// What SIL code publishes, on its way to the server. The latest values are kept, for each new
/// link.
class Publications {
public:
    Publications(base::Loop& loop, Uplink& uplink) : loop_(loop), uplink_(uplink), later_(loop) {}

    /// May be called from any thread.
    void add(ycontrol::Publish message, const ycontrol::Publication& content,
             const model::SchemaPtr& schema);
    void setOpen(bool isOpen);

private:
    void flush();

    base::Loop& loop_;
    Uplink& uplink_;
    base::Timer later_;
    std::mutex mutex_;
    model::SchemaPtr schema_;
    model::NodePtr latest_;
    std::deque<ycontrol::Publish> queue_;
    bool sendsAll_ = false;  ///< In place of the queue.
    bool isOpen_ = false;
};

}  // namespace backplane::sil
