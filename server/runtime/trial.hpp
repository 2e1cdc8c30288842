#pragma once

#include <functional>

#include "server/runtime/task.hpp"

namespace backplane::server {

/// Runs `work` in a copy of this process, where it can do no harm, and throws an Error that starts
/// with `prefix` if it crashes or outgrows its limits; or else what it threw. Others are served
/// meanwhile. It must not log, since the copy has one thread and may find any lock taken.
Task<> tryInChild(base::Loop& loop, std::string prefix, std::function<void()> work);

}  // namespace backplane::server
