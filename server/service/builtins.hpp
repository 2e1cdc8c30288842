#pragma once

#include <map>

#include "model/query/selection.hpp"
#include "server/runtime/client.hpp"
#include "server/runtime/task.hpp"

namespace backplane::server {

/// The state and the operations that the server serves itself. Each part adds its own.
struct Builtins {
    /// Returns the children of its top-level state node, as XML.
    using StateProvider = std::function<std::string(const model::Selection&, const Client&)>;
    /// Serves an rpc or action, given its checked input. Returns the output's children, as XML.
    using Handler = std::function<Task<std::string>(const Client&, const model::Node& input)>;

    /// These two are keyed by schema path.
    std::map<std::string, StateProvider> providers;
    std::map<std::string, Handler> handlers;
    std::function<void(const Client&)> onSchemaChange;
};

}  // namespace backplane::server
