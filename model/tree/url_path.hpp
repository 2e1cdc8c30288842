#pragma once

// Paths as RESTCONF writes them (RFC 8040 section 3.5.3): /module:top/list=key1,key2/leaf

#include "model/tree/path.hpp"

namespace backplane::model {

enum class Qualifiers : std::uint8_t { Required, Optional };

/// Goes on from `base`. Keys are split before they are decoded, and a list may be left without
/// any. Throws unknown-element for a name that the schema lacks, and otherwise invalid-value.
[[nodiscard]] Path parseUrlPath(const Schema& schema, std::string_view text, Path base = {},
                                Qualifiers qualifiers = Qualifiers::Required);
/// Empty for the root.
[[nodiscard]] std::string urlOf(const Path& path);
/// Leaves only the unreserved characters of RFC 3986, and those in `kept`, as they are.
[[nodiscard]] std::string percentEncoded(std::string_view text, std::string_view kept = "");
/// The child that "name" or "module:name" means. Throws as parseUrlPath does.
[[nodiscard]] const SchemaNode& childInUrl(const Schema& schema, const SchemaNode& parent,
                                           std::string_view name,
                                           Qualifiers qualifiers = Qualifiers::Required);

}  // namespace backplane::model
