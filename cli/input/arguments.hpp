#pragma once

// Paths and values as people type them. Each function throws a Failure that names the mistake.

#include "cli/input/command.hpp"
#include "model/tree/path.hpp"

namespace backplane::cli {

/// Takes /top/list=key as in a URL, or /top/list[name='key']. Module names may be left out.
[[nodiscard]] model::Path readPath(const model::Schema& schema, const std::string& text,
                                   const model::Path& base = {});
/// An identity needs its module's name only where two share a name.
[[nodiscard]] std::string qualified(const model::SchemaNode& leaf, const std::string& text);
/// Gives the node at `path` its values, or its children from NAME=VALUE pairs and JSON objects.
void addValues(model::Node& root, const model::Path& path, std::span<const std::string> words);
/// The elements from the top level down to `path`, around `content`. `attributes` go on the last.
[[nodiscard]] std::string enclosed(const model::Path& path, const std::string& content,
                                   std::string_view attributes = "");

}  // namespace backplane::cli
