#pragma once

#include "server/push/terms.hpp"

namespace backplane::server::push {

/// Writes the content of push-update and push-change-update (RFC 8641 section 3.7).
struct UpdateText {
    /// Without a root, it says that the update is incomplete.
    [[nodiscard]] std::string whole(const model::Node* root);
    /// Empty if every change is excluded, unless the update is incomplete.
    [[nodiscard]] std::string changes(std::span<const telemetry::Change> changes,
                                      bool isIncomplete);

    std::uint32_t id;
    const Terms& terms;
    bool withMarks;
    std::uint32_t& patchId;  ///< The next; it starts anew after each whole update.
};

}  // namespace backplane::server::push
