#include <gtest/gtest.h>

#include "base/escape.hpp"
#include "tests/unit/support/store.hpp"

namespace backplane::test {
namespace {

using namespace model;

std::string in(const std::string& module, const std::string& top, const std::string& content) {
    return base::xmlElement(top, content, "urn:test:" + module);
}

std::string box(const std::string& content) { return in("structure", "box", content); }
std::string transport(const std::string& content) { return in("structure", "transport", content); }

/// The fields that RFC 7950 section 15 fixes.
std::string fieldsOf(const base::Error& error) {
    auto text = nameOf(error.tag) + (" " + error.appTag) + " " + error.path.text();
    for (const auto& item : error.info) text += " " + item.name + "=" + item.value;
    return text;
}

TEST(Errors, UniqueNamesEachLeafThatRepeatsDefaultsIncluded) {
    Store store({"test-structure"});
    store.commit(box("<server><name>a</name><address>1</address></server>"));
    const std::string entry = "/test-structure:box/server[name='b']";
    EXPECT_EQ(fieldsOf(store.refusal(box("<server><name>b</name><address>1</address></server>"))),
              "operation-failed data-not-unique " + entry + " non-unique=" + entry +
                  "/address non-unique=" + entry + "/port");
}

TEST(Errors, UniqueIsCheckedWhenManyEntriesComeAtOnce) {
    Store store({"test-structure"});
    std::string lanes;
    for (int i = 0; i < 100; ++i) {
        lanes += base::xmlElement("lane", base::xmlLeaf("name", std::to_string(i)) +
                                              base::xmlLeaf("weight", std::to_string(i)));
    }
    EXPECT_EQ(store.refusal(box(lanes + "<lane><name>twin</name></lane>")).appTag,
              "data-not-unique");
    EXPECT_EQ(store.refusal(box(lanes)).message, "accepted");
}

TEST(Errors, CountsAreReportedAtTheList) {
    Store store({"test-structure"});
    EXPECT_EQ(fieldsOf(store.refusal(box("<level>1</level><level>2</level><level>3</level>"))),
              "operation-failed too-many-elements /test-structure:box/level");
    EXPECT_EQ(fieldsOf(store.refusal(transport("<peer><id>1</id></peer>"))),
              "operation-failed too-few-elements /test-structure:transport/peer");
}

TEST(Errors, MustUsesItsOwnAppTagAndMessageOrElseMustViolation) {
    Store store({"test-musts"});
    const auto error = store.refusal(in("musts", "limits", "<low>9</low>"));
    EXPECT_EQ(fieldsOf(error), "operation-failed bad-range /test-musts:limits");
    EXPECT_EQ(error.message, "low is above high");
    EXPECT_EQ(fieldsOf(store.refusal(in("musts", "order", "<step>1</step><head>2</head>"))),
              "operation-failed must-violation /test-musts:order/head");
}

TEST(Errors, DeletingATargetIsReportedAtTheReference) {
    Store store({"test-references"});
    const auto* removal =
        R"(<site xmlns="urn:test:references" operation="delete"><name>a</name></site>)";
    store.commit(in("references", "site", "<name>a</name>") +
                 in("references", "uses", "<by-key>a</by-key>"));
    EXPECT_EQ(fieldsOf(store.refusal(removal)),
              "data-missing instance-required /test-references:uses/by-key");
    store.commit(in("references", "uses",
                    R"(<by-key operation="delete"/><pointer xmlns:x="urn:test:references">)"
                    "/x:site[x:name='a']</pointer>"));
    EXPECT_EQ(fieldsOf(store.refusal(removal)),
              "data-missing instance-required /test-references:uses/pointer");
}

TEST(Errors, AMissingChoiceIsNamedAtItsParent) {
    Store store({"test-structure"});
    EXPECT_EQ(fieldsOf(store.refusal(in("structure", "account", "<user>a</user>"))),
              "data-missing missing-choice /test-structure:account missing-choice=proof");
}

TEST(Errors, InsertBesideAnAbsentEntryIsAMissingInstance) {
    Store store({"test-structure"});
    EXPECT_EQ(
        fieldsOf(store.refusal(box(R"(<step insert="after" key="[id='9']"><id>1</id></step>)"))),
        "bad-attribute missing-instance /test-structure:box/step[id='1'] bad-attribute=key "
        "bad-element=step");
}

TEST(Errors, BadPayloadsGetTheTagsOfSection831) {
    Store store({"test-structure"});
    EXPECT_EQ(store.refusal(box("<level>256</level>")).tag, ErrorTag::InvalidValue);
    EXPECT_EQ(store.refusal(box("<step><note>a</note></step>")).tag, ErrorTag::MissingElement);
    EXPECT_EQ(store.refusal(box("<other/>")).tag, ErrorTag::UnknownElement);
    EXPECT_EQ(store.refusal(transport("<size>1</size><local/>")).tag, ErrorTag::BadElement);
    EXPECT_EQ(store.refusal(box(R"(<level insert="first">1</level>)")).tag,
              ErrorTag::UnknownAttribute);
}

TEST(Editor, ADefaultCanBeCreatedButNotDeleted) {
    Store store({"test-structure"});
    EXPECT_EQ(store.refusal(box(R"(<level operation="delete">2</level>)")).tag,
              ErrorTag::DataMissing);
    store.commit(box(R"(<level operation="create">2</level>)"));
    EXPECT_EQ(store.refusal(box(R"(<level operation="create">2</level>)")).tag,
              ErrorTag::DataExists);
}

TEST(Editor, EmptyingAContainerDoesNotChooseItsCase) {
    Store store({"test-structure"});
    store.commit(transport("<keys><size>3</size></keys><cipher>b</cipher>"));
    store.commit(transport(R"(<keys><size operation="remove"/></keys><local/>)"));
    EXPECT_EQ(asXml(store.tree.root), transport("<local></local>"));
}

TEST(Editor, WritingToTwoCasesIsRefusedUnderDefaultOperationNone) {
    Store store({"test-structure"});
    store.commit(transport("<keys><size>3</size></keys>"));
    ChangeSet changes(store.tree);
    const auto edit =
        transport(R"(<keys><file operation="merge">a</file></keys><local operation="merge"/>)");
    EXPECT_THROW(applyEdit(changes, edit, EditOperation::None), base::Error);
}

TEST(Editor, EditsAtAPathMakeAncestorsAndMoveEntries) {
    Store store({"test-structure"});
    ChangeSet changes(store.tree);
    const auto at = [&](const std::string& path, EditOperation operation,
                        const Placement& placement) {
        const auto route = "/route[prefix='a'][metric='1']";
        Editor(changes).applyAt(Path::parse(*store.tree.schema, route + path), nullptr, operation,
                                placement);
        return store.values("/route/hop");
    };
    EXPECT_EQ(at("/hop[.='1']", EditOperation::Remove, {}), "");
    EXPECT_EQ(changes.size(), 0U);
    EXPECT_EQ(at("/hop[.='1']", EditOperation::Create, {}), "1");
    EXPECT_EQ(at("/hop[.='2']", EditOperation::Create, {Where::First}), "2 1");
    EXPECT_EQ(at("/hop[.='2']", EditOperation::Merge, {Where::After, {"1"}}), "1 2");
    EXPECT_THROW(at("/metric", EditOperation::Delete, {}), base::Error);
}

TEST(Settle, WritingInsideAContainerThatTheEditDisablesIsRefused) {
    Store store({"test-whens"});
    const auto edit = in("whens", "system",
                         "<detail><verbosity>2</verbosity></detail><advanced>false</advanced>");
    EXPECT_EQ(fieldsOf(store.refusal(edit)),
              "unknown-element  /test-whens:system/detail bad-element=detail");
}

// RFC 7950 section 8.1: no node with a false `when` may be present. libyang keeps `third`.
TEST(Settle, AChainOfWhensIsDeletedToItsEnd) {
    Store store({"test-examples"});
    store.commit(in("examples", "chain", "<first/><second/><third/>"));
    store.commit(in("examples", "chain", R"(<first operation="delete"/>)"));
    EXPECT_EQ(asXml(store.tree.root), "");
}

// RFC 7950 section 7.6.1: a default is in use if any node of its case exists. libyang omits it.
TEST(Settle, DataInAnInnerChoiceBringsTheOuterCasesDefaults) {
    Store store({"test-examples"});
    EXPECT_EQ(store.values("/nested/window"), "");
    store.commit(in("examples", "nested", "<secure/>"));
    EXPECT_EQ(store.values("/nested/window"), "3");
}

TEST(Settle, AWhenSeesTheDefaultCaseThatAnotherWhenBringsBack) {
    Store store({"test-examples"});
    store.commit(in("examples", "fallback", "<licensed/><fancy/>"));
    EXPECT_EQ(store.refusal(in("examples", "fallback", "<expired/><extra/>")).message, "accepted");
    EXPECT_EQ(store.values("/fallback[extra]/simple"), "1");
}

TEST(ChangeSet, ShowsAnyPrefixAndIsUndoneAtItsEnd) {
    Store store({"test-structure"});
    {
        ChangeSet changes(store.tree);
        applyEdit(changes, box("<search>x</search>"));
        const auto mark = changes.size();
        applyEdit(changes, box(R"(<search insert="first">y</search>)"));
        changes.seek(mark);
        EXPECT_EQ(store.values("/box/search"), "x");
        changes.seek(changes.size());
        EXPECT_EQ(store.values("/box/search"), "y x");
    }
    EXPECT_EQ(store.values("/box/search"), "b a");
}

TEST(ChangeSet, EachViewSeesItsOwnDraftAndTheCommitsUpToItsVersion) {
    Store store({"test-structure"});
    ChangeSet start(store.tree);
    applyEdit(start, box("<search>x</search><search>y</search>"));
    start.commit();
    ChangeSet moves(store.tree, ChangeSet::Shared{});
    ChangeSet removes(store.tree, ChangeSet::Shared{});
    const auto seen = [&](const View& view) {
        const ViewScope scope(view);
        return store.values("/box/search");
    };
    for (auto [changes, edit] : {std::pair(&moves, R"(<search insert="first">y</search>)"),
                                 std::pair(&removes, R"(<search operation="delete">y</search>)")}) {
        const ViewScope scope(changes->viewOn(0));
        applyEdit(*changes, box(edit));
    }
    EXPECT_EQ(seen({}), "x y");
    EXPECT_EQ(seen(moves.viewOn(0)), "y x");
    EXPECT_EQ(seen(removes.viewOn(0)), "x");
    removes.truncate(0);
    moves.publish(1);
    EXPECT_EQ(seen({0}), "x y");
    EXPECT_EQ(seen({1}), "y x");
    moves.commit();
    EXPECT_EQ(seen({}), "y x");
}

}  // namespace
}  // namespace backplane::test
