#include "model/query/xpath.hpp"

#include <gtest/gtest.h>

#include <algorithm>
#include <span>

#include "base/escape.hpp"
#include "tests/unit/support/libyang_tree.hpp"
#include "tests/unit/support/store.hpp"

namespace backplane::test {
namespace {

using namespace model;

constexpr auto data = R"({
  "test-musts:limits": {"banned": ["x", "y"]},
  "test-musts:net": {
    "profile": [{"name": "slow"}, {"name": "fast", "top-speed": 4}],
    "port": [
      {"name": "a", "speed": 1, "profile": "slow", "medium": "copper", "tag": [1, 2]},
      {"name": "b", "speed": 4, "profile": "fast", "medium": "single-mode", "peer": "a",
       "tag": [2], "lag": {"mode": "active"}},
      {"name": "c", "enabled": false, "medium": "fibre"}]},
  "test-musts:order": {"step": [3, 1, 2]}})";

/// Expressions are evaluated at port b.
class XPathOnData : public testing::Test {
protected:
    void SetUp() override {
        store.commit(data);
        port = Path::parse(*store.tree.schema, portPath).find(store.tree.root);
        ASSERT_EQ(lyd_validate_all(&theirs.first, theirs.context, LYD_VALIDATE_NO_STATE, nullptr),
                  LY_SUCCESS);
        ASSERT_EQ(lyd_find_path(theirs.first, portPath, 0, &theirPort), LY_SUCCESS);
    }

    [[nodiscard]] XPath compile(const std::string& text) const {
        return {text, {store.tree.schema.get()}};
    }

    [[nodiscard]] std::vector<std::string> paths(const char* text) const {
        std::vector<std::string> found;
        for (const auto* node : compile(text).select({port})) found.push_back(pathOf(*node));
        return found;
    }

    [[nodiscard]] std::vector<std::string> pathsByLibyang(const char* text) const {
        ly_set* set = nullptr;
        if (lyd_find_xpath(theirPort, text, &set) != LY_SUCCESS) return {theirs.lastError()};
        std::vector<std::string> found;
        for (const auto* node : std::span(set->dnodes, set->count)) {
            const std::unique_ptr<char, void (*)(void*)> path(
                lyd_path(node, LYD_PATH_STD, nullptr, 0), std::free);
            found.emplace_back(path.get());
        }
        ly_set_free(set, nullptr);
        return found;
    }

    static constexpr auto portPath = "/test-musts:net/port[name='b']";
    Store store{{"test-musts"}};
    LibyangTree theirs{*store.tree.schema, data};
    const Node* port = nullptr;
    lyd_node* theirPort = nullptr;
};

TEST_F(XPathOnData, SelectsTheNodesThatLibyangDoesInTheSameOrder) {
    // clang-format off
    const std::vector<const char*> texts{
        ".", "..", "*", "../*", "tag", "lag/mode/../..", "/test-musts:limits/*",
        "//test-musts:name", ".//mode", "../port[name='a']", "../port['c'=name]/enabled",
        "../port[name='z']", "../port[2]", "../port[last()]", "../port[position() < 3]/speed",
        "../port[tag=2][2]", "../port[tag != 2]", "../port[not(speed)]",
        "../port[speed > 1 or enabled = 'false']", "../port[speed = '4']",
        "../port[name = ../port/peer]", "../port[name = current()/peer]/tag",
        "../profile[top-speed = 2]", "../port[medium = 'test-musts:fibre']",
        "../port[derived-from(medium, 'test-musts:fibre')]",
        "../port[derived-from-or-self(medium, 'test-musts:fibre')]",
        "../port[enum-value(lag/mode) = 2]", "../profile[re-match(name, 's.*w')]",
        "../port[count(tag) = 1]", "../port[sum(tag) = 3]", "../*[local-name() = 'profile']",
        "../*[starts-with(name, 'f')]", "deref(peer)", "deref(peer)/../speed",
        "tag | name | ../port[1] | name", "(../port/tag)[2]", "../port/tag/..",
        "following-sibling::*", "preceding-sibling::*", "ancestor::*", "lag/ancestor-or-self::port",
        "descendant::*", "descendant-or-self::*", "self::port", "parent::net",
        "/test-musts:order/step[. > 1]", "/test-musts:order/step[1]",
    };
    // clang-format on
    for (const auto* text : texts) {
        EXPECT_EQ(paths(text), pathsByLibyang(text)) << text;
    }
}

TEST_F(XPathOnData, GivesTheValuesThatXPath10Defines) {
    // clang-format off
    const std::vector<std::pair<std::string, std::string>> cases{
        {"1 + 2 * 3 - -1", "8"}, {"7 div 2", "3.5"}, {"5 mod -2", "1"}, {"-5 mod 2", "-1"},
        {"8 - 2 - 1", "5"}, {"1 div 0", "Infinity"}, {"-1 div 0", "-Infinity"}, {"0 div 0", "NaN"},
        {"-0", "0"}, {".5 + 1.", "1.5"}, {"1000000 * 1000000", "1000000000000"},
        {"1 div 10000000", "0.0000001"}, {"round(2.5)", "3"}, {"round(-2.5)", "-2"},
        {"1 div round(-0.2)", "-Infinity"}, {"round(0.49999999999999994)", "0"},
        {"floor(-1.5)", "-2"}, {"ceiling(1.2)", "2"}, {"number(' 12 ')", "12"},
        {"number('1e3')", "NaN"}, {"number('+1')", "NaN"}, {"number('')", "NaN"},
        {"number(true())", "1"}, {"boolean('false')", "true"}, {"boolean(0 div 0)", "false"},
        {"3 > 2 > 1", "false"}, {"'1.0' = 1", "true"}, {"'1.0' = '1'", "false"},
        {"'a' = true()", "true"}, {"'a' < 'b'", "false"}, {"1 or 0 and 0", "true"},
        {"substring('12345', 1.5, 2.6)", "234"}, {"substring('12345', 0, 3)", "12"},
        {"substring('12345', 0 div 0, 3)", ""}, {"substring('12345', -42, 1 div 0)", "12345"},
        {"substring('12345', -1 div 0, 1 div 0)", ""}, {"substring('aéb', 2)", "éb"},
        {"string-length('aéb')", "3"}, {"substring-before('1999/04/01', '/')", "1999"},
        {"substring-after('1999/04/01', '/')", "04/01"}, {"substring-after('ab', '')", "ab"},
        {"translate('--aaa--', 'abc-', 'ABC')", "AAA"}, {"normalize-space('  a \n b ')", "a b"},
        {"concat(name, 1, true())", "b1true"}, {"contains('ab', '')", "true"},
        {"re-match('ab', 'a')", "false"}, {"../port/tag = 1", "true"}, {"../port/tag != 1", "true"},
        {"wavelength != 1", "false"}, {"wavelength = false()", "true"},
        {"2 < ../port/speed", "true"}, {"../port/name", "a"}, {"../profile[1]", "slow2"},
        {"sum(../port/speed)", "5"}, {"local-name()", "port"},
        {"namespace-uri(..)", "urn:test:musts"}, {"preceding-sibling::*[1]/name", "a"},
        {"(preceding-sibling::*)[1]/name", "slow"}, {"local-name(lag/ancestor::*[2])", "net"},
        {"following::name", "c"}, {"count(preceding::name)", "3"}, {"name/text()", "b"},
        {"count(/..)", "0"}, {"count(//tag[1])", "2"}, {"count((//tag)[1])", "1"},
        {"speed*speed div speed", "4"},
    };
    // clang-format on
    for (const auto& [text, value] : cases) {
        EXPECT_TRUE(compile("string(" + text + ") = " + base::xpathLiteral(value)).test({port}))
            << text << " is not " << value;
    }
}

// XPath 1.0 section 3.4: any pair of nodes may be equal. libyang looks up the first value alone.
TEST_F(XPathOnData, AKeyIsComparedWithEveryNodeOfASet) {
    EXPECT_EQ(paths("../profile[name = current()/../port/profile]"), paths("../profile"));
}

TEST_F(XPathOnData, RefusesMalformedExpressions) {
    for (const auto* text :
         {"", "1 +", "a[", "a/", "'a", "other()", "count()", "not(1, 2)", "x:a", "up::a", "a b"}) {
        EXPECT_THROW(static_cast<void>(compile(text)), base::Error) << text;
    }
}

TEST_F(XPathOnData, StopsAtItsBudgetAndSkipsHiddenNodes) {
    EXPECT_THROW(static_cast<void>(compile("//*[//*]").select({.node = port, .budget = 100})),
                 base::Error);
    const auto others = [&](const Node& node) { return &node != port; };
    EXPECT_FALSE(compile("/net/port[name='b'] or //mode")
                     .test({.node = &store.tree.root, .visible = others}));
}

}  // namespace
}  // namespace backplane::test
