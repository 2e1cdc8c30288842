#pragma once

#include "model/schema/value.hpp"

namespace backplane::model {

/// For a string that is marked ncx:qname or ncx:xpath. Each prefix in it becomes a module's name,
/// and in XML that module's prefix. One that names no module stays as it is.
extern const Notation qualifiedText;

}  // namespace backplane::model
