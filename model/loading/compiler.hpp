#pragma once

#include "model/schema/schema.hpp"

namespace backplane::model {

/// Throws an Error that names the module at fault.
[[nodiscard]] SchemaPtr compileSchema(ModuleSet modules);

}  // namespace backplane::model
