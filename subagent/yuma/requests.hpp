#pragma once

// Reads and rpcs.

#include "subagent/yuma/running.hpp"
#include "subagent/yuma/values.hpp"
#include "subagent/yuma/world.hpp"

namespace backplane::yuma {

/// Answers from the nodes that libraries have hung in running, and in the trees of operational.
class Reads {
public:
    explicit Reads(Running& running) : running_(running) {}

    void answer(const sil::Get& get);

    /// The paths that it is called for. Each of them answers for itself.
    std::set<std::string> paths;

private:
    /// The instances that the read is about.
    std::vector<val_value_t*> instancesIn(val_value_t& root, const sil::Get& get);

    Running& running_;
    std::string read_;
    std::optional<Request> request_;
    std::optional<Exporter> exporter_;  ///< Of the last read, which may have many parents.
};

/// `name` is module:name.
[[nodiscard]] sil::CallHandlers handlersOfRpc(const std::string& name);

}  // namespace backplane::yuma
