#pragma once

#include <list>

#include "server/bus/subsystem.hpp"
#include "server/flags/options.hpp"
#include "server/runtime/runtime.hpp"

namespace backplane::server {

/// The server's links to its sub-agents: who is admitted, and in which stage each is.
/// What the messages mean is for others to decide.
class Bus {
public:
    struct Handlers {
        /// A request or an event. For a request, the result or the Error thrown is the answer.
        std::function<ycontrol::Body(const SubsystemPtr&, const ycontrol::Message&)> message;
        /// A request of db-api, which is answered later, on the same link.
        std::function<void(const SubsystemPtr&, const ycontrol::Message&)> dbApi;
        /// Follows each change of stage.
        std::function<void(const SubsystemPtr&, Stage before, bool hasNewError)> moved;
    };

    Bus(Runtime& runtime, const Options& options);
    void open(const std::vector<std::string>& endpoints, Handlers handlers);
    /// Drops every link. Do not call it from a handler.
    void close();
    /// Reads the keys again, and drops each sub-agent whose key is gone.
    void reloadKeys();

    [[nodiscard]] const std::vector<SubsystemPtr>& all() const { return subsystems_; }
    [[nodiscard]] SubsystemPtr find(const std::string& id) const;
    SubsystemPtr ensure(const std::string& id);
    void forget(const std::string& id);

    /// As Link::ask(), also for a sub-agent that is down.
    Future<Answer> ask(const SubsystemPtr& subsystem, ycontrol::Body body, std::string what);
    static void tell(const SubsystemPtr& subsystem, ycontrol::Body body);
    /// Moves a sub-agent through its life cycle. `why` completes "it ...", and becomes its last
    /// error. Where its link or its trust is lost, its part in every transaction ends.
    void change(const SubsystemPtr& subsystem, Cause cause, const Complaint& why = {});
    /// Unique, also across restarts.
    [[nodiscard]] std::string newTransactionId() {
        return runId_ + std::to_string(++transactions_);
    }
    [[nodiscard]] base::Loop& loop() const { return runtime_.loop; }
    /// Counts and logs data that breaks its schema.
    static void reportInvalid(Subsystem& subsystem, const base::Error& error,
                              std::string_view what = "data that was left out");

    ycontrol::Epoch epoch;  ///< Empty on a lone server.
    /// A sub-agent has seen this epoch of the same store, and it is higher.
    std::function<void(std::uint32_t)> onLaterEpoch;

private:
    /// A newcomer whose id is taken. It waits until the holder has shown whether it is alive.
    struct Waiting {
        explicit Waiting(base::Loop& loop) : timer(loop) {}
        ycontrol::Peer peer;
        std::vector<ycontrol::Message> messages;
        base::Timer timer;
    };

    void receive(const ycontrol::Peer& peer, std::string_view frame);
    Task<> unpack(SubsystemPtr subsystem, ycontrol::Peer peer, ycontrol::Message message);
    void reject(const SubsystemPtr& subsystem, const ycontrol::Peer& peer,
                const ycontrol::Message& message, const base::Error& error);
    void dispatch(const ycontrol::Peer& peer, const ycontrol::Message& message);
    SubsystemPtr admit(const ycontrol::Peer& peer, const ycontrol::Message& message);
    void tellEpoch(const ycontrol::Peer& peer, const ycontrol::Message& message,
                   const ycontrol::Epoch& seen);
    void wait(const ycontrol::Peer& peer, const ycontrol::Message& message);
    void refuse(const ycontrol::Peer& peer, const ycontrol::Message& message,
                const base::Error& error);
    void disconnected(const std::string& route);
    void drop(const SubsystemPtr& subsystem, const std::string& reason);

    Runtime& runtime_;
    const Options& options_;
    Handlers handlers_;
    std::vector<SubsystemPtr> subsystems_;  ///< Sorted by id.
    std::unordered_map<std::string, SubsystemPtr> byRoute_;
    std::list<Waiting> waiting_;
    std::map<std::string, std::string> keys_;
    std::string runId_ = base::randomToken().substr(0, 6) + "-";
    std::uint64_t transactions_ = 0;
    std::optional<ycontrol::Router> router_;
};

}  // namespace backplane::server
