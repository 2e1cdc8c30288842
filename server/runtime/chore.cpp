#include "server/runtime/chore.hpp"

#include "base/log.hpp"

namespace backplane::server {
namespace {

using namespace std::chrono_literals;

constexpr base::Duration firstPause = 250ms;
constexpr base::Duration longestPause = 8s;

Task<std::optional<base::Error>> tryOnce(Runtime& runtime, const Chore& chore) {
    const auto isDue = [&] { return !runtime.isStopping && chore.isDue(); };
    std::optional<base::Error> failure;
    try {
        if (isDue()) co_await chore.attempt();
    } catch (...) {
        if (chore.isDue()) failure = currentErrors()[0];
    }
    if (failure) log::error("cannot {} yet: {}", chore.what, failure->describe());
    co_return failure;
}

Task<> keepTrying(Runtime& runtime, Chore chore) {
    for (auto pause = firstPause;; pause = std::min(2 * pause, longestPause)) {
        co_await runtime.tasks.sleep(pause);
        const auto failure = co_await tryOnce(runtime, chore);
        if (!failure) break;
    }
}

}  // namespace

Task<std::optional<base::Error>> startChore(Runtime& runtime, Chore chore) {
    auto failure = co_await tryOnce(runtime, chore);
    if (failure) runtime.tasks.spawn(keepTrying(runtime, std::move(chore)));
    co_return failure;
}

}  // namespace backplane::server
