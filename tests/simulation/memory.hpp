#pragma once

namespace backplane::simulation {

/// That allocation fails, unless this is zero. Those count that a server makes in slices on a
/// draft: as it stages, checks, plans or describes a write, moves a candidate on, or gathers state.
inline unsigned allocationFailsIn = 0;

/// Throws std::bad_alloc if this is the one.
void countAllocation();

}  // namespace backplane::simulation
