#pragma once

// RFC 8040, with RFC 8072 and RFC 8527, as a translation onto read(), write() and call().

#include "server/engine/engine.hpp"
#include "server/http/message.hpp"

namespace backplane::server::restconf {

/// Throws what refuse() answers for.
Task<http::Response> serve(Core& core, http::Request& request);
[[nodiscard]] http::Response refuse(Core& core, const http::Request& request);
/// Adds /restconf-state.
void provideState(Core& core);

}  // namespace backplane::server::restconf
