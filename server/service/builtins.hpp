#pragma once

#include <map>

#include "model/edit/delta.hpp"
#include "model/query/selection.hpp"
#include "server/runtime/client.hpp"
#include "server/runtime/task.hpp"
#include "ycontrol/routing/publication.hpp"

namespace backplane::server {

/// The state and the operations that the server serves itself. Each part adds its own, and says
/// what it wants to hear of.
struct Builtins {
    /// Returns the children of its top-level state node, as XML.
    using StateProvider = std::function<std::string(const model::Selection&, const Client&)>;
    /// Serves an rpc or action, given its checked input. Returns the output's children, as XML.
    using Handler = std::function<Task<std::string>(const Client&, const model::Node& input)>;

    /// These two are keyed by schema path.
    std::map<std::string, StateProvider> providers;
    std::map<std::string, Handler> handlers;
    std::function<void(const Client&)> onSchemaChange;
    std::function<void(std::uint32_t sessionId)> endSession = [](std::uint32_t) {};
    /// These three run as the change takes effect, and must not wait or throw.
    std::vector<std::function<void(const model::Delta&)>> onCommit;
    std::function<void(ycontrol::Publication)> onPublication = [](ycontrol::Publication) {};
    std::function<void()> onCardChange = [] {};  ///< Any state of a card may have changed.
};

}  // namespace backplane::server
