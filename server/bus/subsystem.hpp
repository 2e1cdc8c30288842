#pragma once

#include "base/text.hpp"
#include "model/edit/change_set.hpp"
#include "server/access/permissions.hpp"
#include "server/bus/life_cycle.hpp"
#include "server/bus/link.hpp"
#include "server/runtime/metrics.hpp"
#include "ycontrol/routing/plan.hpp"
#include "ycontrol/wire/sockets.hpp"

namespace backplane::server {

/// A share never changes, so work in slices can hold on to one.
using SharePtr = std::shared_ptr<const ycontrol::Share>;

/// Why a sub-agent was dropped, refused or put in doubt.
struct Complaint {
    std::string summary{};   ///< It names no data.
    std::string detail{};    ///< Follows the summary, and may quote the card.
    base::NamedPath path{};  ///< What the detail is about, if that is known.

    [[nodiscard]] std::string text() const { return summary + detail; }
};

/// What the server knows of one sub-agent, connected or not.
struct Subsystem : Link::Counters {
    Subsystem(base::Loop& loop, std::string name) : id(std::move(name)), changed(loop) {}

    [[nodiscard]] SubsystemState state() const { return stateOf(stage); }
    [[nodiscard]] bool isConnected() const { return stage != Stage::Down; }
    [[nodiscard]] bool isPaced() const { return link && link->channel.isPaced(); }
    [[nodiscard]] bool takesCommits() const {
        return stage == Stage::InSync || stage == Stage::Degraded;
    }
    /// How it wants its plans written.
    [[nodiscard]] ycontrol::PlanOptions planOptions() const {
        return {
            .isExtended = isExtended, .isPaced = isPaced(), .places = isExtended ? 0 : SIZE_MAX};
    }
    [[nodiscard]] std::string lastErrorFor(const Permissions& permissions) const {
        return permissions.mayHear(subjectsOf(lastError.path, *share)) ? lastError.text()
                                                                       : lastError.summary;
    }
    /// Reads and calls go to it, if need be after its replay.
    [[nodiscard]] bool isLive() const { return stage >= Stage::Due; }

    std::string id;
    Stage stage = Stage::Down;
    unsigned moves = 0;  ///< Counts changes of stage. What was begun for an earlier one is void.
    base::Time since = base::now();
    Complaint lastError;
    bool isRequired = false;
    bool isExpected = false;  ///< It is on its way here from the other node of a pair.
    Condition changed;

    ycontrol::Peer peer;
    std::unique_ptr<Link> link;  ///< While it is connected.
    std::string instance;
    bool controlsLock = false;  ///< It has sent db-lock-init on this link.
    bool isExtended = false;    ///< It understands backplane-bus.
    /// Rises whenever its link or its trust is lost. A transaction from before is over for it.
    unsigned epoch = 0;
    std::string lastTransaction = "0";

    std::vector<ycontrol::RegisterRequest> registered;
    bool isStored = false;  ///< The store has a registration of it.
    SharePtr share = std::make_shared<ycontrol::Share>();
    std::string initialConfig;  ///< Until it has been dealt with.

    /// Set by the transaction that has the card. It runs `read` on running or on what is proposed.
    std::function<void(bool proposed, const std::function<void(const model::Tree&)>& read)> look;

    /// What it has published on this link.
    struct {
        model::NodePtr root{};  ///< The state for which it has no get callback.
        std::set<const model::SchemaNode*> nodes{};
        std::size_t atMost = 0;  ///< Values in `root`.
    } published;

    /// What its next replay must know.
    struct {
        bool isFull = false;
        std::string digest{};                  ///< Of what it held when it registered.
        bool isForeign = false;                ///< What it holds came from another store.
        unsigned failures = 0;                 ///< Replays in a row that did not end well.
        std::optional<base::Error> refusal{};  ///< Why the last one failed, on this connection.
    } next;
    std::vector<ycontrol::VerifyResponse::Refused> refused;  ///< While it is degraded.

    std::array<Histogram, 3> phaseTimes;  ///< Validate, apply and commit.
    std::uint64_t replays = 0;
    std::uint64_t invalidData = 0;
    std::uint64_t droppedNotifications = 0;
    base::Clock::time_point rateWindow{};
    std::size_t notificationsInWindow = 0;
    bool hasEventOnTrial = false;  ///< One of its events is being held against operational.
};

using SubsystemPtr = std::shared_ptr<Subsystem>;

}  // namespace backplane::server
