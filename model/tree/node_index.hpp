#pragma once

#include <cstddef>
#include <unordered_map>
#include <vector>

namespace backplane::model {

class Node;

/// The entries of one list, by the hash of their keys. It is one array with linear probing, since
/// the cache misses of a chained table take a fifth of a large load.
class NodeIndex {
public:
    [[nodiscard]] std::size_t size() const { return used_ + repeats_.size(); }
    void insert(std::size_t hash, Node& node);
    /// The node must be there.
    void erase(std::size_t hash, const Node& node);

    template <class Matches>
    [[nodiscard]] Node* find(std::size_t hash, Matches matches) const {
        auto* first = slots_[slotOf(hash)].node;
        if (first == nullptr || matches(*first)) return first;
        for (auto [repeat, end] = repeats_.equal_range(hash); repeat != end; ++repeat) {
            if (matches(*repeat->second)) return repeat->second;
        }
        return nullptr;
    }

private:
    struct Slot {
        std::size_t hash = 0;
        Node* node = nullptr;
    };

    [[nodiscard]] std::size_t home(std::size_t hash) const;
    /// The slot that holds this hash, or else the free one that would.
    [[nodiscard]] std::size_t slotOf(std::size_t hash) const;

    std::vector<Slot> slots_ = std::vector<Slot>(16);  ///< The size is a power of two.
    std::size_t used_ = 0;
    /// Further entries with a slot's hash. State may repeat a value, and probing past each repeat
    /// would be quadratic.
    std::unordered_multimap<std::size_t, Node*> repeats_;
};

}  // namespace backplane::model
