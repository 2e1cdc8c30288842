#pragma once

// What plain edits and YANG Patch share.

#include <deque>

#include "model/edit/editor.hpp"
#include "server/restconf/exchange.hpp"

namespace backplane::server::restconf {

/// A body's node, as the Editor takes it for one target. It points into the body.
class Payload {
public:
    /// Keys that the body leaves out come from the path. Names in the namespace `inherited` count
    /// as the target's module's.
    Payload(const model::Element& given, const model::Path& target,
            std::optional<std::string_view> inherited = {});
    [[nodiscard]] const model::Element& node() const { return copies_.front(); }

private:
    model::Element& copy(const model::Element& element, std::string_view from,
                         const model::Module& module);

    model::Keys keys_;
    std::deque<model::Element> copies_;
    std::deque<model::Tag> tags_;
};

/// `point` is the path of an entry, from `base` on.
[[nodiscard]] model::Placement placementOf(const model::Path& target, const std::string& where,
                                           const std::optional<std::string>& point,
                                           const model::Path& base = {});

/// What the request asks of its target before anything changes.
enum class Need : std::uint8_t { Nothing, Existence };

/// Writes running, if the target and the request's conditions allow, and returns the new
/// validators. It never touches the candidate. `guard` checks the user's rights before the
/// target's existence can show.
Task<http::Headers> commit(Exchange& exchange, const model::Path& target, Need need,
                           std::function<void()> guard, EditRunning goal);

}  // namespace backplane::server::restconf
