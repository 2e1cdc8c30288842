#pragma once

#include <map>

#include "subagent/sdk/request_state.hpp"

namespace backplane::sil {

/// The entries that a replay has left out because the card refused them, each with all below it.
class Refusals {
public:
    /// Throws if there are too many.
    void add(const model::Path& path, std::string reason);
    void clear() { reasons_.clear(); }
    [[nodiscard]] bool empty() const { return reasons_.empty(); }
    /// True if the path is one of them, or lies below one.
    [[nodiscard]] bool cover(model::Path path) const;
    [[nodiscard]] bool haveOneBelow(const model::Path& path) const;
    [[nodiscard]] std::vector<ycontrol::VerifyResponse::Refused> list() const;

private:
    std::map<std::string, std::string> reasons_;  ///< By path.
};

}  // namespace backplane::sil
