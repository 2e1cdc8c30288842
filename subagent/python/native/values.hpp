#pragma once

#include <pybind11/pybind11.h>

#include "backplane/data.hpp"

namespace backplane::python {

/// Takes JSON's types, and what backplane.values.plain turns into them.
[[nodiscard]] sil::Json toJson(pybind11::handle value, unsigned depth = 0);
[[nodiscard]] pybind11::object fromJson(const sil::Json& value);

}  // namespace backplane::python
