#pragma once

// RFC 6241 section 6.2 inside anydata, where there are elements and no schema.

#include "model/query/selection.hpp"

namespace backplane::model {

/// Adds the elements below `content` that the children of `filter` select. False if there are none.
bool chooseContent(const Element& filter, const Element& content, std::set<const Element*>& chosen,
                   FilterBudget& budget);

}  // namespace backplane::model
