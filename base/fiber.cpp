#include "base/fiber.hpp"

#include <cxxabi.h>
#include <sys/mman.h>
#include <ucontext.h>

#include <array>
#include <cstring>
#include <utility>

// The sanitizers must be told of each switch of stacks. Without one, these are null.
// NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp,readability-identifier-naming)
extern "C" {
[[gnu::weak]] void __sanitizer_start_switch_fiber(void**, const void*, std::size_t);
[[gnu::weak]] void __sanitizer_finish_switch_fiber(void*, const void**, std::size_t*);
[[gnu::weak]] void __asan_unpoison_memory_region(const volatile void*, std::size_t);
[[gnu::weak]] void* __tsan_get_current_fiber();
[[gnu::weak]] void* __tsan_create_fiber(unsigned);
[[gnu::weak]] void __tsan_destroy_fiber(void*);
[[gnu::weak]] void __tsan_switch_to_fiber(void*, unsigned);
}
// NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp,readability-identifier-naming)

namespace backplane::base {
namespace {

/// As much as a thread has. Only the pages that are used take memory.
constexpr std::size_t stackBytes = std::size_t(8) << 20U;
constexpr std::size_t guardBytes = std::size_t(64) << 10U;

/// One end of a switch.
struct Side {
    ucontext_t context{};
    const void* stack = nullptr;
    std::size_t stackSize = 0;
    void* fakeStack = nullptr;
    void* tsanFiber = nullptr;
    std::array<void*, 2> exceptions{};  ///< The runtime's record of those thrown and caught.
};

void arrive(Side& at, Side& from) {
    if (__sanitizer_finish_switch_fiber != nullptr)
        __sanitizer_finish_switch_fiber(at.fakeStack, &from.stack, &from.stackSize);
}

void pass(Side& from, Side& to) {
    std::memcpy(from.exceptions.data(), abi::__cxa_get_globals(), sizeof from.exceptions);
    std::memcpy(abi::__cxa_get_globals(), to.exceptions.data(), sizeof to.exceptions);
    if (__sanitizer_start_switch_fiber != nullptr)
        __sanitizer_start_switch_fiber(&from.fakeStack, to.stack, to.stackSize);
    if (__tsan_switch_to_fiber != nullptr) {
        from.tsanFiber = __tsan_get_current_fiber();
        __tsan_switch_to_fiber(to.tsanFiber, 0);
    }
    swapcontext(&from.context, &to.context);
    arrive(from, to);
}

}  // namespace

struct Fiber::State {
    static void run() {
        auto& self = *resumed;
        arrive(self.own, self.outer);
        for (;;) {
            self.body();
            self.body = nullptr;
            pass(self.own, self.outer);
        }
    }

    static inline thread_local State* resumed = nullptr;
    void* memory = nullptr;
    Side own;
    Side outer;
    std::function<void()> body;
};

Fiber::Fiber() : state_(std::make_unique<State>()) {
    auto& own = state_->own;
    own.stack = state_->memory =
        ::mmap(nullptr, stackBytes, PROT_READ | PROT_WRITE,
               MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_STACK, -1, 0);
    if (state_->memory == MAP_FAILED) throw std::bad_alloc();
    ::mprotect(state_->memory, guardBytes, PROT_NONE);
    own.stackSize = stackBytes;
    if (__tsan_create_fiber != nullptr) own.tsanFiber = __tsan_create_fiber(0);
    getcontext(&own.context);
    own.context.uc_stack = {state_->memory, 0, stackBytes};
    makecontext(&own.context, State::run, 0);
    // AddressSanitizer would clear its record of this range at every switch.
    own.context.uc_stack = {};
}

Fiber::~Fiber() {
    if (__tsan_destroy_fiber != nullptr) __tsan_destroy_fiber(state_->own.tsanFiber);
    if (__asan_unpoison_memory_region != nullptr)
        __asan_unpoison_memory_region(state_->memory, stackBytes);
    ::munmap(state_->memory, stackBytes);
}

void Fiber::start(std::function<void()> body) {
    state_->body = std::move(body);
    resume();
}

void Fiber::resume() {
    State::resumed = state_.get();
    pass(state_->outer, state_->own);
}

void Fiber::suspend() { pass(state_->own, state_->outer); }

bool Fiber::isUnderWay() const { return state_->body != nullptr; }

}  // namespace backplane::base
