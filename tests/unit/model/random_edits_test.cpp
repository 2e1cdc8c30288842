// Holds the incremental edit path against the Oracle. BACKPLANE_EDITS sets the number of edits for
// each schema, and BACKPLANE_SEED the seed.

#include <gtest/gtest.h>

#include <cstdlib>
#include <iostream>

#include "base/text.hpp"
#include "model/validation/validator.hpp"
#include "tests/unit/support/edit_generator.hpp"
#include "tests/unit/support/oracle.hpp"
#include "tests/unit/support/store.hpp"

namespace backplane::test {
namespace {

using namespace model;

std::uint32_t setting(const char* name, std::uint32_t fallback) {
    const char* text = std::getenv(name);
    return text != nullptr ? std::uint32_t(std::stoul(text)) : fallback;
}

std::optional<base::Error> errorOf(const std::function<void()>& action) {
    try {
        action();
    } catch (const base::Error& error) {
        return error;
    }
    return std::nullopt;
}

std::string describe(const std::optional<base::Error>& error) {
    return error ? error->describe() : "accepted";
}

std::string listingOf(const Store& store) { return Plain::of(store.tree.root).listing(); }

struct Subject {
    std::string name;
    std::vector<std::string> modules;
};

std::ostream& operator<<(std::ostream& out, const Subject& subject) { return out << subject.name; }

class RandomEdits : public testing::TestWithParam<Subject> {
protected:
    /// One edit as on running, or several as on the candidate, and then commit or discard.
    void transact() {
        const auto before = oracle;
        history = "on " + before.data.xml();
        ChangeSet changes(store.tree);
        std::size_t applied = 0;
        for (auto count = generator.chance(80) ? 1 : 2 + generator.below(4);
             count > 0 && edits < total; --count) {
            ASSERT_NO_FATAL_FAILURE(edit(changes, applied));
        }
        if (applied == 0) return;

        const auto delta = Delta::forward(changes);
        const auto error = errorOf([&] { Validator().checkChange(store.tree, delta); });
        const auto fullError = errorOf([&] { Validator().checkAll(store.tree); });
        ASSERT_EQ(error.has_value(), fullError.has_value())
            << describe(error) << ", in full " << describe(fullError);
        ASSERT_EQ(error.has_value(), oracle.violation.has_value())
            << describe(error) << ", by libyang " << oracle.violation.value_or("accepted");
        ASSERT_EQ(delta.empty(), oracle.listing == before.listing);
        (error ? invalid : accepted) += applied;

        ChangeSet replayed(replica.tree);
        ASSERT_NO_FATAL_FAILURE(replay(replayed, delta, oracle.listing));
        if (error || generator.chance(10)) {
            ASSERT_NO_FATAL_FAILURE(replay(replayed, Delta::backward(changes), before.listing));
            changes.truncate(0);
            oracle = before;
            ASSERT_EQ(listingOf(store), before.listing);
        } else if (generator.chance(10)) {
            checkEncodings();
        }
        changes.commit();
        replayed.commit();
    }

    void edit(ChangeSet& changes, std::size_t& applied) {
        ++edits;
        const auto operation = generator.defaultOperation();
        auto request = generator.edit(oracle.data);
        if (operation == EditOperation::Replace) {
            for (auto& child : request.children) child.operation.reset();
        }
        const auto xml = request.xml();
        history += "\nedit with default operation " + std::to_string(int(operation)) + ": " + xml;
        const auto mark = changes.size();
        const auto error = errorOf([&] { applyEdit(changes, xml, operation); });
        const auto refusal = oracle.apply(request, operation);
        ASSERT_EQ(error.has_value(), refusal.has_value())
            << describe(error) << ", by libyang " << refusal.value_or("accepted");
        if (error) changes.truncate(mark);
        ++(error ? refused : applied);
        ASSERT_EQ(listingOf(store), oracle.listing);
    }

    void replay(ChangeSet& changes, const Delta& delta, const std::string& expected) {
        const auto xml = delta.toEdit();
        const auto error = errorOf([&] { applyEdit(changes, xml, EditOperation::Merge, true); });
        ASSERT_FALSE(error) << describe(error) << " in the replay of " << xml;
        ASSERT_EQ(listingOf(replica), expected) << "after the replay of " << xml;
    }

    void checkEncodings() {
        for (const auto& text : {asXml(store.tree.root), asJson(store.tree.root)}) {
            ChangeSet changes(blank.tree);
            applyEdit(changes, text);
            ASSERT_EQ(listingOf(blank), oracle.listing) << text;
            ASSERT_EQ(listingByLibyang(*store.tree.schema, text), oracle.listing) << text;
        }
    }

    const std::uint32_t seed = setting("BACKPLANE_SEED", 1);
    const std::size_t total = setting("BACKPLANE_EDITS", 10000);
    Store store{GetParam().modules};
    Store replica{GetParam().modules};
    Store blank{GetParam().modules};
    Oracle oracle{*store.tree.schema};
    EditGenerator generator{*store.tree.schema, seed};
    std::string history;
    std::size_t edits = 0;
    std::size_t accepted = 0;
    std::size_t refused = 0;
    std::size_t invalid = 0;
};

TEST_P(RandomEdits, AgreeWithLibyangAndCanBeReplayedAndUndone) {
    ASSERT_EQ(listingOf(store), oracle.listing);
    while (edits < total) {
        transact();
        ASSERT_FALSE(HasFailure()) << "seed " << seed << ", edit " << edits << "\n" << history;
    }
    std::cout << GetParam() << ": " << accepted << " accepted, " << refused << " refused as edits, "
              << invalid << " refused by validation\n";
    EXPECT_GT(accepted, total / 4);
    EXPECT_GT(refused, total / 50);
    EXPECT_GT(invalid, total / 50);
}

INSTANTIATE_TEST_SUITE_P(
    Schemas, RandomEdits,
    testing::Values(Subject{"Musts", {"test-musts"}}, Subject{"Whens", {"test-whens"}},
                    Subject{"References", {"test-references"}}, Subject{"Joins", {"test-joins"}},
                    Subject{"Structure", {"test-structure"}},
                    Subject{"Ietf",
                            {"ietf-interfaces@2018-02-20", "ietf-ip", "iana-if-type",
                             "ietf-routing", "ietf-ipv4-unicast-routing", "ietf-system"}}),
    testing::PrintToStringParamName());

}  // namespace
}  // namespace backplane::test
