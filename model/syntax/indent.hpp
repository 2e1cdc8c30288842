#pragma once

#include <string>
#include <string_view>

namespace backplane::model {

/// Puts each element of XML that Backplane printed on a line of its own. No text changes.
[[nodiscard]] std::string indented(std::string_view xml, unsigned width);

}  // namespace backplane::model
