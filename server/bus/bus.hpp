#pragma once

#include <list>

#include "server/bus/subsystem.hpp"
#include "server/flags/options.hpp"

namespace backplane::server {

/// The server's links to its sub-agents: who is admitted, who is there, and requests with their
/// time limits. What the messages mean is for others to decide.
class Bus {
public:
    struct Handlers {
        /// A request or an event. For a request, the result or the Error thrown is the answer.
        std::function<ycontrol::Body(const SubsystemPtr&, const ycontrol::Message&)> message;
        std::function<void(const SubsystemPtr&, const std::string& reason)> stateChanged;
        /// The sub-agent is connected and in doubt.
        std::function<void(const SubsystemPtr&)> doubted;
        /// Its share was changed by a commit in which it had no part.
        std::function<void(const SubsystemPtr&)> missed;
    };

    Bus(base::Loop& loop, const Options& options);
    void open(const std::vector<std::string>& endpoints, Handlers handlers);
    /// Reads the keys again, and drops each sub-agent whose key is gone.
    void reloadKeys();

    [[nodiscard]] const std::vector<SubsystemPtr>& all() const { return subsystems_; }
    [[nodiscard]] SubsystemPtr find(const std::string& id) const;
    SubsystemPtr ensure(const std::string& id);
    void forget(const std::string& id);

    /// Sends at once. `what` completes "did not answer ...". The answer always comes.
    Future<Answer> ask(const SubsystemPtr& subsystem, ycontrol::Body body, std::string what);
    void tell(const SubsystemPtr& subsystem, ycontrol::Body body);
    void setState(const SubsystemPtr& subsystem, SubsystemState state,
                  const std::string& reason = "");
    /// Guarantee 2: ends every conversation with it and marks it out of sync.
    void doubt(const SubsystemPtr& subsystem, const std::string& reason);
    /// Ends every conversation with it, and waits for it to register again.
    void restart(const SubsystemPtr& subsystem);
    void noteMissedCommit(const SubsystemPtr& subsystem) const { handlers_.missed(subsystem); }
    /// Unique, also across restarts.
    [[nodiscard]] std::string newTransactionId() {
        return runId_ + std::to_string(++transactions_);
    }
    [[nodiscard]] base::Loop& loop() const { return loop_; }
    /// Counts and logs data that breaks its schema.
    static void reportInvalid(Subsystem& subsystem, const base::Error& error);

private:
    /// A newcomer whose id is taken. It waits until the holder has shown whether it is alive.
    struct Waiting {
        explicit Waiting(base::Loop& loop) : timer(loop) {}
        ycontrol::Peer peer;
        std::vector<ycontrol::Message> messages;
        base::Timer timer;
    };

    void receive(const ycontrol::Peer& peer, std::string_view frame);
    void dispatch(const ycontrol::Peer& peer, const ycontrol::Message& message);
    SubsystemPtr admit(const ycontrol::Peer& peer, const ycontrol::Message& message);
    void wait(const ycontrol::Peer& peer, const ycontrol::Message& message);
    void refuse(const ycontrol::Peer& peer, const ycontrol::Message& message,
                const base::Error& error);
    static void settle(Subsystem& subsystem, const ycontrol::Message& message);
    void disconnected(const std::string& route);
    void drop(const SubsystemPtr& subsystem, const std::string& reason);
    static void failPending(Subsystem& subsystem, const std::string& reason);
    bool send(Subsystem& subsystem, ycontrol::MessageType type, std::uint32_t id,
              ycontrol::Body body);
    std::uint32_t nextId() { return lastId_ = lastId_ % UINT32_MAX + 1; }

    base::Loop& loop_;
    const Options& options_;
    Handlers handlers_;
    std::vector<SubsystemPtr> subsystems_;  ///< Sorted by id.
    std::unordered_map<std::string, SubsystemPtr> byRoute_;
    std::list<Waiting> waiting_;
    std::map<std::string, std::string> keys_;
    std::uint32_t lastId_ = 0;
    std::string runId_ = base::randomToken().substr(0, 6) + "-";
    std::uint64_t transactions_ = 0;
    std::optional<ycontrol::Router> router_;
};

}  // namespace backplane::server
