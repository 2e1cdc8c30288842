#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "backplane/module.hpp"

namespace backplane::sil {

/// The flags of backplane-agent.
struct AgentOptions {
    std::string id{};
    std::string endpoint{};
    std::vector<std::string> libraries{};
    std::vector<std::string> runpath{};
    std::vector<std::string> scopes{};  ///< --own
    std::string keyFile{};
    std::string serverKeyFile{};
    bool insecureBus = false;
    double heartbeatInterval = 1;  ///< Seconds.
    double heartbeatTimeout = 3;
    std::string logLevel = "info";
    std::vector<std::string> python{};
};

/// A sub-agent inside your own program. It connects and reconnects by itself.
class BACKPLANE_API Agent {
public:
    /// Throws an Error if an option is bad or a library does not load.
    explicit Agent(AgentOptions options);
    Agent(const Agent&) = delete;
    Agent& operator=(const Agent&) = delete;
    ~Agent();

    /// Adds SIL code, before run(). `init` runs once the server's schemas have arrived.
    void add(std::string name, std::function<void(Module&)> init);
    /// A further --ycontrol, before run(): the other server of a pair. The sub-agent follows
    /// whichever is active. Throws an Error if the endpoint is bad.
    void addServer(const std::string& endpoint);
    /// --yuma, before run(): all libraries for Yuma's C interface, once in a process. Throws an
    /// Error if one does not load.
    void addYuma(const std::vector<std::string>& libraries);
    /// --replay-refused skip, before run(): a replay leaves out the entries whose callbacks throw,
    /// and the sub-agent is then degraded instead of out of sync.
    void skipRefusedInReplays();
    /// Before run(): has `report` called on the sub-agent's thread about every `seconds`, for as
    /// long as its callbacks return. Feed a watchdog from it.
    void onAlive(double seconds, std::function<void()> report);
    /// Runs callbacks on this thread until stop(), then runs cleanup. Throws an Error if an init
    /// fails or the server refuses the sub-agent.
    void run();
    /// May be called from any thread.
    void stop();

private:
    class State;
    std::unique_ptr<State> state_;
};

}  // namespace backplane::sil
