#include "tests/simulation/memory.hpp"

#include <new>

#include "base/breathe.hpp"
#include "model/tree/view.hpp"

// CMakeLists.txt sends every call of operator new and operator new[] here.
void* realNew(std::size_t size) asm("__real__Znwm");
void* realNewArray(std::size_t size) asm("__real__Znam");
void* countedNew(std::size_t size) asm("__wrap__Znwm");
void* countedNewArray(std::size_t size) asm("__wrap__Znam");

void* countedNew(std::size_t size) {
    backplane::simulation::countAllocation();
    return realNew(size);
}

void* countedNewArray(std::size_t size) {
    backplane::simulation::countAllocation();
    return realNewArray(size);
}

namespace backplane::simulation {

void countAllocation() {
    const bool counts =
        allocationFailsIn != 0 && base::onBreath != nullptr && model::currentView.draft != nullptr;
    if (counts && --allocationFailsIn == 0) throw std::bad_alloc();
}

}  // namespace backplane::simulation
