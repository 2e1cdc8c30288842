#pragma once

#include "model/error.hpp"
#include "model/schema.hpp"

namespace backplane::server {

/// The children of <rpc-error>, or with `severity` false, of RESTCONF's <error>.
[[nodiscard]] std::string errorXml(const model::Schema& schema, const model::Error& error,
                                   bool severity = true);
/// The object of RFC 8040 section 7.1.
[[nodiscard]] std::string errorJson(const model::Error& error);

}  // namespace backplane::server
