#pragma once

#include "model/error.hpp"
#include "model/schema.hpp"

namespace backplane::server {

/// The children of <rpc-error>.
[[nodiscard]] std::string errorXml(const model::Schema& schema, const model::Error& error);

}  // namespace backplane::server
