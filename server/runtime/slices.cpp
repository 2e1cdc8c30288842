#include "server/runtime/slices.hpp"

#include "base/breathe.hpp"

namespace backplane::server {
namespace {

/// Most work ends in its first slice. A commit waits for a later one at each of its steps.
constexpr std::chrono::microseconds firstSlice(1000);
constexpr std::chrono::microseconds laterSlice(200);
constexpr std::size_t maxIdleFibers = 8;

}  // namespace

struct Slices::Job {
    Job(Slices& owner, const model::View& seen) : slices(owner), view(seen) {
        if (slices.idle_.empty()) slices.idle_.push_back(std::make_unique<base::Fiber>());
        fiber = std::move(slices.idle_.back());
        slices.idle_.pop_back();
    }
    Job(const Job&) = delete;
    Job& operator=(const Job&) = delete;
    ~Job() {
        for (isEnding = true; fiber->isUnderWay();) step(nullptr);
        if (slices.idle_.size() < maxIdleFibers) slices.idle_.push_back(std::move(fiber));
    }

    void step(std::function<void()> body) {
        const model::ViewScope scope(view);
        auto* outer = std::exchange(current, this);
        const auto outerBreath =
            std::exchange(base::onBreath, isEnding ? nullptr : Slices::breathe);
        const bool wasAbandoned = std::exchange(base::isAbandoned, isEnding);
        end = base::Clock::now() + (body ? firstSlice : laterSlice);
        body ? fiber->start(std::move(body)) : fiber->resume();
        view = model::currentView;
        base::isAbandoned = wasAbandoned;
        base::onBreath = outerBreath;
        current = outer;
    }

    static inline thread_local Job* current = nullptr;
    Slices& slices;
    model::View view;
    std::unique_ptr<base::Fiber> fiber;
    base::Clock::time_point end;
    std::optional<Task<>> awaited;
    std::exception_ptr failure;
    bool isEnding = false;
};

void Slices::breathe() {
    if (base::Clock::now() >= Job::current->end) Job::current->fiber->suspend();
}

void Slices::await(Task<> task) {
    auto& job = *Job::current;
    if (!job.isEnding) {
        job.awaited.emplace(std::move(task));
        job.fiber->suspend();
    }
    if (job.isEnding) base::breatheOrGiveUp();
    if (job.failure) std::rethrow_exception(std::exchange(job.failure, nullptr));
}

Task<> Slices::run(model::View view, std::function<void()> work) {
    Job job(*this, view);
    job.step([&job, &work] {
        try {
            work();
        } catch (...) {
            job.failure = std::current_exception();
        }
    });
    while (job.fiber->isUnderWay()) {
        if (job.awaited) {
            auto task = std::move(*job.awaited);
            job.awaited.reset();
            try {
                co_await task;
            } catch (...) {
                job.failure = std::current_exception();
            }
        }
        // However many jobs there are, the loop looks at its sockets between any two slices.
        const auto turn = co_await turns_.lock();
        const Future<> later(loop_);
        loop_.post([later] { later.set(); });
        std::ignore = co_await later;
        job.step(nullptr);
    }
    if (job.failure) std::rethrow_exception(job.failure);
}

}  // namespace backplane::server
