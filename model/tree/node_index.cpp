#include "model/tree/node_index.hpp"

#include <bit>
#include <cstdint>
#include <utility>

namespace backplane::model {

std::size_t NodeIndex::home(std::size_t hash) const {
    // Fibonacci hashing spreads the addresses that stand for the keys of a list without keys.
    constexpr std::uint64_t golden = 0x9e3779b97f4a7c15;
    return std::size_t(hash * golden >> (64 - std::countr_zero(slots_.size())));
}

std::size_t NodeIndex::slotOf(std::size_t hash) const {
    auto at = home(hash);
    while (slots_[at].node != nullptr && slots_[at].hash != hash)
        at = (at + 1) & (slots_.size() - 1);
    return at;
}

void NodeIndex::insert(std::size_t hash, Node& node) {
    if (used_ >= slots_.size() / 4 * 3) {
        for (const auto& old : std::exchange(slots_, std::vector<Slot>(slots_.size() * 2))) {
            if (old.node != nullptr) slots_[slotOf(old.hash)] = old;
        }
    }
    if (auto& slot = slots_[slotOf(hash)]; slot.node == nullptr) {
        slot = {hash, &node};
        ++used_;
    } else {
        repeats_.emplace(hash, &node);
    }
}

void NodeIndex::erase(std::size_t hash, const Node& node) {
    auto gap = slotOf(hash);
    if (auto [repeat, end] = repeats_.equal_range(hash); repeat != end) {
        if (slots_[gap].node == &node) {
            slots_[gap].node = repeat->second;
        } else {
            while (repeat->second != &node) ++repeat;
        }
        repeats_.erase(repeat);
        return;
    }
    // Each later entry whose probe passes the gap moves into it.
    const auto mask = slots_.size() - 1;
    for (auto at = (gap + 1) & mask; slots_[at].node != nullptr; at = (at + 1) & mask) {
        if (((at - home(slots_[at].hash)) & mask) >= ((at - gap) & mask))
            slots_[std::exchange(gap, at)] = slots_[at];
    }
    slots_[gap] = {};
    --used_;
}

}  // namespace backplane::model
