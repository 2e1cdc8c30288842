#pragma once
#include "server/http/message.hpp"
#include "server/push/subscriptions.hpp"
#include "server/runtime/slices.hpp"
#include "server/service/builtins.hpp"
#include "server/service/service.hpp"

// RFC 8040, with RFC 8072 and RFC 8527, as a translation onto Service.

namespace backplane::server::restconf {

/// Throws what refuse() answers for.
Task<http::Response> serve(Slices& slices, const Options& options, Service& service,
                           push::Subscriptions& subscriptions, http::Request& request);
[[nodiscard]] http::Response refuse(const model::Schema& schema, const http::Request& request);
/// Adds /restconf-state.
void provideState(Builtins& builtins, const Options& options, const Service& service);

}  // namespace backplane::server::restconf
