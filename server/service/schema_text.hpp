#pragma once

#include "model/schema/schema.hpp"

namespace backplane::server {

/// Where RESTCONF clients download NAME.yang and NAME@REVISION.yang.
constexpr std::string_view schemaFolder = "/yang/";

/// The text of a module or submodule, or an Error. Without a revision, there must be only one.
[[nodiscard]] std::string schemaText(const model::Schema& schema, const std::string& name,
                                     std::string_view revision);
/// The output of get-schema.
[[nodiscard]] std::string schemaReply(const model::Schema& schema, const std::string& name,
                                      std::string_view revision, std::string_view format);

}  // namespace backplane::server
