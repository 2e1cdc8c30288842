// Nodes lie in the order of their making, and no address comes twice in a seed. So what the server
// orders or tells apart by address does not depend on the state of the heap.

#include "model/tree/node.hpp"
#include "tests/simulation/memory.hpp"

// Without ASan, these are null.
extern "C" {
[[gnu::weak]] void __asan_poison_memory_region(const volatile void*, std::size_t);
[[gnu::weak]] void __asan_unpoison_memory_region(const volatile void*, std::size_t);
}

namespace backplane::model {
namespace {

alignas(Node) std::array<char, std::size_t(1) << 28U> arena;
std::size_t used = 0;
std::size_t living = 0;

}  // namespace

void* Node::operator new(std::size_t size) {
    simulation::countAllocation();
    if (used + size > arena.size()) throw std::bad_alloc();
    ++living;
    void* memory = &arena.at(std::exchange(used, used + size));
    if (__asan_unpoison_memory_region != nullptr) __asan_unpoison_memory_region(memory, size);
    return memory;
}

void Node::operator delete(void* memory) {
    if (__asan_poison_memory_region != nullptr) __asan_poison_memory_region(memory, sizeof(Node));
    if (--living == 0) used = 0;
}

}  // namespace backplane::model
