#pragma once

#include <array>
#include <memory>

#include "model/schema/module_set.hpp"

struct ly_ctx;
struct lys_module;

namespace backplane::model {

/// libyang has these two in the revisions of RFC 6991. A set may implement later ones.
inline constexpr std::array typeModules{"ietf-inet-types", "ietf-yang-types"};

/// The revision of a module that libyang brings itself, or an empty string.
[[nodiscard]] std::string ownRevision(std::string_view module);
/// Compiles a set that ModuleSet::forLibyang() gave, or throws an Error with libyang's words.
[[nodiscard]] std::shared_ptr<ly_ctx> compileContext(const ModuleSet& modules);
[[nodiscard]] std::vector<std::string> featuresOf(const lys_module& module, bool enabledOnly);

}  // namespace backplane::model
