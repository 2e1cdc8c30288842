#include "model/tree/node_index.hpp"

#include <gtest/gtest.h>

#include <algorithm>
#include <random>

#include "model/tree/node.hpp"

namespace backplane::test {
namespace {

using namespace model;

TEST(NodeIndex, FindsJustWhatItHoldsThroughGrowthRemovalsAndRepeatedHashes) {
    constexpr std::size_t count = 200;
    const SchemaNode schema;
    std::vector<NodePtr> nodes(count);
    for (auto& node : nodes) node = std::make_unique<Node>(schema, nullptr);
    for (unsigned seed = 1; seed <= 10; ++seed) {
        std::mt19937_64 random(seed);
        std::vector<std::size_t> hashes(count);
        for (std::size_t i = 0; i < count; ++i) hashes[i] = i % 5 == 4 ? hashes[i % 3] : random();
        std::vector<bool> held(count);
        NodeIndex index;
        for (int step = 0; step < 1000; ++step) {
            const auto chosen = random() % count;
            if (held[chosen]) {
                index.erase(hashes[chosen], *nodes[chosen]);
            } else {
                index.insert(hashes[chosen], *nodes[chosen]);
            }
            held[chosen].flip();
            ASSERT_EQ(index.size(), std::count(held.begin(), held.end(), true));
            for (std::size_t i = 0; i < count; ++i) {
                const auto isIt = [&](const Node& node) { return &node == nodes[i].get(); };
                ASSERT_EQ(index.find(hashes[i], isIt) != nullptr, held[i]) << seed << " " << step;
            }
        }
    }
}

}  // namespace
}  // namespace backplane::test
