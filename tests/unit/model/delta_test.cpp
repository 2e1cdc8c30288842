#include "model/edit/delta.hpp"

#include <gtest/gtest.h>

#include <algorithm>
#include <numeric>
#include <random>

#include "base/escape.hpp"
#include "base/text.hpp"
#include "tests/unit/support/store.hpp"

namespace backplane::test {
namespace {

using namespace model;

std::string box(const std::string& content) {
    return base::xmlElement("box", content, "urn:test:structure");
}

std::string step(int id, const std::string& attributes = "") {
    return "<step " + attributes + ">" + base::xmlLeaf("id", std::to_string(id)) + "</step>";
}

/// The steps that the edit moves, in a list that holds 0 to 7.
std::vector<std::string> movedBy(const std::string& edit) {
    Store store({"test-structure"});
    for (int id = 0; id < 8; ++id) store.commit(box(step(id)));
    ChangeSet changes(store.tree);
    applyEdit(changes, box(edit));
    std::vector<std::string> moved;
    for (const auto& top : Delta::forward(changes).children) {
        for (const auto& entry : top.children) {
            if (entry.moved) moved.emplace_back(entry.node().key(0));
        }
    }
    return moved;
}

TEST(Delta, AnEntryThatIsReplacedInPlaceHasNotMovedWhenAnotherHas) {
    const std::string replace = "operation='replace'";
    EXPECT_EQ(base::join(movedBy(step(3, replace) + step(7, "insert='first'")), " "), "7");
    EXPECT_EQ(
        base::join(movedBy(step(0, replace) + step(1, replace) + step(7, "insert='first'")), " "),
        "7");
    EXPECT_EQ(base::join(movedBy(step(2, "operation='delete'") + step(3, replace) +
                                 step(9, "insert='first'") + step(0, "insert='last'")),
                         " "),
              "0");
}

TEST(Delta, ReplacingEveryEntryInANewOrderMovesTheFewest) {
    std::vector<int> order(8);
    for (unsigned seed = 0; seed < 200; ++seed) {
        std::iota(order.begin(), order.end(), 0);
        std::ranges::shuffle(order, std::mt19937(seed));
        std::string edit;
        std::vector<std::size_t> longest(order.size(), 1);
        for (std::size_t i = 0; i < order.size(); ++i) {
            edit += step(order[i], "insert='last' operation='replace'");
            for (std::size_t j = 0; j < i; ++j) {
                if (order[j] < order[i]) longest[i] = std::max(longest[i], longest[j] + 1);
            }
        }
        ASSERT_EQ(movedBy(edit).size(), order.size() - std::ranges::max(longest)) << edit;
    }
}

}  // namespace
}  // namespace backplane::test
