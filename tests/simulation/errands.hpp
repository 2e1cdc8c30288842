#pragma once

#include "tests/simulation/config.hpp"
#include "tests/simulation/server.hpp"
#include "tests/simulation/world.hpp"

namespace backplane::simulation {

/// What a client was told of a request.
enum class Outcome : std::uint8_t { Done, Refused, Unknown };

/// What the clients of all servers in a run know together.
struct CommonKnowledge {
    std::optional<bool> isLoaded = false;  ///< Of simulated-extra. Nothing while that is open.
    bool isChangingModules = false;
    bool isResetting = false;
};

/// The requests other than writes, for a lone server or a node of a pair. Each holds the reply
/// against what has happened: a refusal must have changed nothing.
class Errands {
public:
    Errands(Server& server, const Mortal& process, CommonKnowledge& known)
        : server_(server), process_(process), known_(known) {}

    /// A user with a session of that number.
    static server::Client client(server::SessionId session);
    [[nodiscard]] bool hasExtraModule() const;

    /// Unloads simulated-extra or loads it. Call it only while `isChangingModules` is false.
    server::Task<Outcome> changeModules(bool loads);
    /// Call it only while `isResetting` is false.
    server::Task<Outcome> reset();
    server::Task<Outcome> rollBack(std::int64_t id, std::string comment);
    /// Locks running, and reads it twice. Nothing may change in between. Then it does the work.
    server::Task<> underLock(server::Client holder, std::function<server::Task<>()> work);

    /// For when the faults have paused. The server must take a write, and have finished any reset.
    server::Task<> checkWritable();

private:
    server::Task<Outcome> call(std::string path, std::string input);
    server::Task<Config> read(server::Client reader);
    /// Changes whenever another node may have written to this one's store. Zero on a standby.
    [[nodiscard]] std::uint32_t reign() const;

    Server& server_;
    const Mortal& process_;
    CommonKnowledge& known_;
};

}  // namespace backplane::simulation
