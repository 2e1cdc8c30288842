#pragma once

#include <algorithm>
#include <list>

#include "server/runtime/client.hpp"
#include "server/runtime/task.hpp"
#include "server/telemetry/regions.hpp"

namespace backplane::server {

/// A write to running that has passed the locks and has not ended.
struct OpenWrite {
    const Client* client;
    const model::Footprint* footprint;
    telemetry::Regions regions;
    bool needsConfirming;
    bool changesStartup;
};

/// A lock is granted at once, and the writes that are open then count as earlier than the lock.
/// The holder must not see the data change, so its requests wait for those that they touch.
class OpenWrites {
public:
    using Test = std::function<bool(const OpenWrite&)>;

    /// The write is open for as long as this lives.
    class Entry {
    public:
        Entry(OpenWrites& owner, OpenWrite write)
            : owner_(owner), place_(owner.open_.insert(owner.open_.end(), std::move(write))) {}
        Entry(const Entry&) = delete;
        Entry& operator=(const Entry&) = delete;
        ~Entry() {
            owner_.open_.erase(place_);
            owner_.ended_.notify();
        }

    private:
        OpenWrites& owner_;
        std::list<OpenWrite>::iterator place_;
    };

    explicit OpenWrites(base::Loop& loop) : ended_(loop) {}

    /// Null if none passes the test.
    [[nodiscard]] const OpenWrite* find(const Test& test) const {
        const auto found = std::ranges::find_if(open_, test);
        return found != open_.end() ? &*found : nullptr;
    }
    /// Waits until none passes the test.
    Task<> outlast(Test test) {
        while (find(test) != nullptr) co_await ended_.wait();
    }

private:
    std::list<OpenWrite> open_;
    Condition ended_;
};

}  // namespace backplane::server
