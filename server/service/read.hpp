#pragma once

#include "model/query/pager.hpp"
#include "server/runtime/task.hpp"
#include "server/service/subscription.hpp"
#include "server/service/target.hpp"

namespace backplane::server {

/// A request for data, from any protocol.
struct Read {
    enum class State : std::uint8_t {
        None,
        Added,        ///< Running with the state nodes, as <get> has it.
        Operational,  ///< The datastore of RFC 8342, where sub-agents may report configuration too.
    };

    Client client{};
    Target source = Target::Running;
    State state = State::None;
    Filter filter{};
    /// `picks` and `origin` are filled in for the printer, and access rules narrow `visible`.
    model::PrintOptions print{};
    bool onlyConfig = false;
    bool withOrigin = false;
    std::vector<std::string> origins{};  ///< If any, configuration must derive from one of these...
    bool negateOrigins = false;          ///< ...or from none.
    /// Of the one list that the filter leads to.
    std::optional<model::Page> page{};
    /// If set, it takes each large part of the printer's output but the last. The read goes on when
    /// the task ends, and may still fail.
    std::function<Task<>(std::string part)> send{};
};

/// Runs in slices, on one committed state.
using Printer = std::function<void(const model::Node& root, const model::PrintOptions&)>;

}  // namespace backplane::server
