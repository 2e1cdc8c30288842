#pragma once

#include <deque>
#include <mutex>

#include "backplane/module.hpp"
#include "subagent/sdk/uplink.hpp"

namespace backplane::sil {

/// The writes of SIL code, which go to the server one at a time.
class Writes {
public:
    Writes(base::Loop& loop, Uplink& uplink) : loop_(loop), uplink_(uplink) {}

    /// May be called from any thread. Throws an Error if too many wait.
    void add(ycontrol::EditRequest request, WriteDone done);
    /// They wait while it is closed. When the link is lost, nobody knows how the one that was sent
    /// has ended.
    void setOpen(bool isOpen);
    /// False if the message answers none.
    bool take(const ycontrol::Message& answer);
    void clear() { queue_.clear(); }

private:
    void sendNext();
    void end(const Error* failure);

    base::Loop& loop_;
    Uplink& uplink_;
    std::mutex mutex_;
    std::deque<std::pair<ycontrol::EditRequest, WriteDone>> queue_;
    std::uint32_t sent_ = 0;  ///< The message that carried the first.
    bool isOpen_ = false;
};

}  // namespace backplane::sil
