#include "model/tree/path.hpp"

#include <gtest/gtest.h>

#include "base/escape.hpp"
#include "model/edit/delta.hpp"
#include "tests/unit/support/store.hpp"

namespace backplane::test {
namespace {

using namespace model;

Path parse(const std::string& text, const Element* source = nullptr) {
    return Path::parse(*loadSchema({"test-structure"}), text, source);
}

TEST(Path, TakesModuleNamesPrefixesOrNeither) {
    for (const auto* text : {"/test-structure:box/lane[name='a']", "/s:box/s:lane[s:name=\"a\"]",
                             "/box/lane[ name = 'a' ]"}) {
        EXPECT_EQ(parse(text).text(), "/test-structure:box/lane[name='a']") << text;
    }
    const auto document = Document::fromXml(R"(<a xmlns:x="urn:test:structure"/>)", {});
    EXPECT_EQ(parse("/x:box", &document.root()), parse("/box"));
}

TEST(Path, KeysAreComparedAsValuesInAnyOrder) {
    EXPECT_EQ(parse("/route[metric='+07'][prefix='a']"), parse("/route[prefix='a'][metric=7]"));
}

TEST(Path, AKeyMayHoldEitherQuoteOrBoth) {
    EXPECT_EQ(parse(R"(/motto[.="it's"])").steps[0].values(), Keys{"it's"});
    EXPECT_EQ(parse(R"(/motto[.='"so"'])").steps[0].values(), Keys{R"("so")"});
    EXPECT_EQ(parse(R"(/motto[.=concat("it's ", '"so"')])").steps[0].values(),
              Keys{R"(it's "so")"});
}

TEST(Path, AwkwardKeysSurvivePathsXPathEncodingsAndReplay) {
    for (const std::string key :
         {"", " a ", "a/b[c]=d", "'", "\"", R"('a"b')", "a\tb\r\nc", "\\", "é\U0001F600"}) {
        SCOPED_TRACE(key);
        Store store({"test-structure"});
        const auto route = [](const std::string& prefix) {
            return base::xmlElement("route", base::xmlLeaf("prefix", prefix) + "<metric>1</metric>",
                                    "urn:test:structure");
        };
        store.commit(route(key) + route("x") + route("y"));
        const auto xml = asXml(store.tree.root);
        const auto path = Path::of(*store.tree.root.child("route"));
        EXPECT_EQ(parse(path.text()), path);
        EXPECT_EQ(parse(path.xml().text), path);
        EXPECT_EQ(store.values(path.text() + "/prefix"), key);

        Store copy({"test-structure"});
        copy.commit(asJson(store.tree.root));
        EXPECT_EQ(asXml(copy.tree.root), xml);

        ChangeSet removal(store.tree);
        removal.detach(*store.tree.root.child("route")->next());
        copy.commit(Delta::forward(removal).toEdit());
        copy.commit(Delta::backward(removal).toEdit());
        EXPECT_EQ(asXml(copy.tree.root), xml);
    }
}

TEST(Path, AMissingKeyMatchesAnyEntry) {
    Store store({"test-structure"});
    store.commit(R"({"test-structure:route": [{"prefix": "a", "metric": 1}]})");
    const auto& leaf = *store.tree.root.child("route")->child("metric");
    EXPECT_TRUE(parse("/route[prefix='a']").covers(leaf));
    EXPECT_FALSE(parse("/route[prefix='b']").covers(leaf));
    EXPECT_THROW(parse("/route[prefix='a']").requireComplete(), base::Error);
}

TEST(Path, MalformedTextIsRefused) {
    for (const auto* text :
         {"", "box", "/box/", "//box", "/other", "/x:box", "/box[name='a']", "/box/lane[name='a]",
          "/box/lane[name=a]", "/box/lane[weight='1']", "/box/lane[name='a'][name='b']",
          "/box/step[id='x']", "/motto[.=concat('a',)]", "/box/lane[name='a'] x"}) {
        EXPECT_THROW(parse(text), base::Error) << text;
    }
}

}  // namespace
}  // namespace backplane::test
