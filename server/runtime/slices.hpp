#pragma once

#include "base/fiber.hpp"
#include "model/tree/view.hpp"
#include "server/runtime/task.hpp"

namespace backplane::server {

/// Runs plain code on the loop's thread, and lets others have their turns meanwhile. Short
/// work ends before run() first suspends. The code may be stopped wherever it calls breathe(), so
/// it must hold nothing that others can take away: a snapshot, and not the list of cards.
class Slices {
public:
    explicit Slices(base::Loop& loop) : loop_(loop), turns_(loop) {}

    /// Throws what the work throws. If the task is destroyed half way, the work ends at once.
    Task<> run(model::View view, std::function<void()> work);
    /// From inside the work: waits for a task, and throws what that throws.
    static void await(Task<> task);

private:
    struct Job;

    static void breathe();

    base::Loop& loop_;
    Mutex turns_;
    std::vector<std::unique_ptr<base::Fiber>> idle_;
};

}  // namespace backplane::server
