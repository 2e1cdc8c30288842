#pragma once

#include "base/error.hpp"
#include "model/schema/schema.hpp"

namespace backplane::server {

enum class Dialect : std::uint8_t { Netconf, Restconf };

// An error's only info may be named CONTAINER/LEAF, for a hint of RFC 8639.

/// The children of <rpc-error>, or of RESTCONF's <error>.
[[nodiscard]] std::string errorXml(const model::Schema& schema, const base::Error& error,
                                   Dialect dialect = Dialect::Netconf);
/// An entry of RESTCONF's error list.
[[nodiscard]] std::string errorJson(const model::Schema& schema, const base::Error& error);

}  // namespace backplane::server
