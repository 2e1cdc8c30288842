#pragma once

#include <cstdint>
#include <vector>

namespace backplane::model {

/// What some work has read and written, as hashes of the things. Two footprints that do not
/// conflict stand for work that gives the same results in either order.
class Footprint {
public:
    using Item = std::uint64_t;

    /// Stands for one thing among those of an owner.
    [[nodiscard]] static Item item(const void* owner, std::uint64_t kind, std::uint64_t key = 0);

    void read(Item item) { add(reads_, item); }
    void write(Item item) { add(writes_, item); }
    /// Nobody else may have it meanwhile.
    void hold(Item item);
    /// Conflicts with every footprint, even an empty one.
    void holdEverything();
    void merge(const Footprint& other);

    [[nodiscard]] bool isEverything() const { return isEverything_; }
    /// True if one writes what the other reads. Whoever writes a node has read its place.
    [[nodiscard]] bool conflictsWith(const Footprint& other) const;

private:
    /// A hash set in one array, where zero is a free slot.
    struct Items {
        [[nodiscard]] std::size_t slotOf(Item item) const;
        [[nodiscard]] bool meets(const Items& other) const;

        std::vector<Item> slots;
        std::size_t size = 0;
    };

    void add(Items& items, Item item);

    Items reads_;
    Items writes_;
    bool isEverything_ = false;
};

}  // namespace backplane::model
