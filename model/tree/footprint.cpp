#include "model/tree/footprint.hpp"

#include <algorithm>
#include <utility>

namespace backplane::model {
namespace {

/// Work that touches more than this runs alone.
constexpr std::size_t maxItems = 250'000;

std::uint64_t mixed(std::uint64_t value) {
    value = (value ^ (value >> 30U)) * 0xBF58476D1CE4E5B9U;
    value = (value ^ (value >> 27U)) * 0x94D049BB133111EBU;
    return value ^ (value >> 31U);
}

}  // namespace

Footprint::Item Footprint::item(const void* owner, std::uint64_t kind, std::uint64_t key) {
    const auto place = mixed(reinterpret_cast<std::uintptr_t>(owner) + kind * 0x9E3779B97F4A7C15U);
    return std::max<Item>(mixed(place ^ key), 1);
}

std::size_t Footprint::Items::slotOf(Item item) const {
    auto at = std::size_t(item) & (slots.size() - 1);
    while (slots[at] != 0 && slots[at] != item) at = (at + 1) & (slots.size() - 1);
    return at;
}

bool Footprint::Items::meets(const Items& other) const {
    if (other.size < size) return other.meets(*this);
    return std::ranges::any_of(
        slots, [&](Item item) { return item != 0 && other.slots[other.slotOf(item)] != 0; });
}

void Footprint::add(Items& items, Item item) {
    if (isEverything_) return;
    if (items.size == maxItems) return holdEverything();
    if (items.size >= items.slots.size() / 2) {
        const auto size = std::max<std::size_t>(32, items.slots.size() * 2);
        for (const auto old : std::exchange(items.slots, std::vector<Item>(size))) {
            if (old != 0) items.slots[items.slotOf(old)] = old;
        }
    }
    if (std::exchange(items.slots[items.slotOf(item)], item) == 0) ++items.size;
}

void Footprint::hold(Item item) {
    read(item);
    write(item);
}

void Footprint::holdEverything() {
    *this = {};
    isEverything_ = true;
}

void Footprint::merge(const Footprint& other) {
    if (other.isEverything_) return holdEverything();
    for (const auto part : {&Footprint::reads_, &Footprint::writes_}) {
        for (const auto item : (other.*part).slots) {
            if (item != 0) add(this->*part, item);
        }
    }
}

bool Footprint::conflictsWith(const Footprint& other) const {
    return isEverything_ || other.isEverything_ || reads_.meets(other.writes_) ||
           writes_.meets(other.reads_);
}

}  // namespace backplane::model
