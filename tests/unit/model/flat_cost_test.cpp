// The work of an edit does not grow with the configuration. Allocations stand for work, since
// every check of a constraint and every test of a predicate makes some.

#include <fmt/core.h>
#include <gtest/gtest.h>

#include "tests/unit/support/store.hpp"

namespace {
thread_local std::size_t allocations = 0;
}

// CMakeLists.txt sends each call of operator new here.
void* allocate(std::size_t size) asm("__real__Znwm");
void* countAndAllocate(std::size_t size) asm("__wrap__Znwm");

void* countAndAllocate(std::size_t size) {
    ++allocations;
    return allocate(size);
}

namespace backplane::test {
namespace {

constexpr auto deleting =
    R"( xmlns:nc="urn:ietf:params:xml:ns:netconf:base:1.0" nc:operation="delete")";

std::string in(const char* top, const std::string& entries) {
    return fmt::format(R"(<{0} xmlns="urn:test:wrapped">{1}</{0}>)", top, entries);
}

std::string link(std::size_t n, const char* attributes = "") {
    return fmt::format(
        "<link{1}><name>e{0}</name><config><name>e{0}</name></config>"
        "<unit><index>0</index><config><index>0</index></config></unit></link>",
        n, attributes);
}

std::string filter(std::size_t n, const char* attributes = "") {
    return fmt::format(
        "<filter{1}><name>f{0}</name><family>v4</family>"
        "<config><name>f{0}</name><family>v4</family></config></filter>",
        n, attributes);
}

std::string binding(std::size_t id, std::size_t n) {
    return fmt::format(
        "<binding><id>{0}</id><config><id>{0}</id><link>e{1}</link><unit>0</unit><filter>f{1}"
        "</filter><family>v4</family><same-filter>f{1}</same-filter></config></binding>",
        id, n);
}

/// Links and filters from 0 to `count`, all bound but the last.
void fill(Store& store, std::size_t count) {
    std::string links = link(count);
    std::string filters = filter(count);
    std::string bindings;
    for (std::size_t n = 0; n < count; ++n) {
        links += link(n);
        filters += filter(n);
        bindings += binding(n, n);
    }
    store.commit(in("links", links) + in("filters", filters) + in("bindings", bindings));
}

std::vector<std::size_t> workAt(std::size_t count) {
    Store store({"wrapped"});
    auto before = allocations;
    fill(store, count);
    std::vector<std::size_t> work{(allocations - before) / count};
    for (const auto& edit :
         {in("filters", filter(count, deleting)), in("links", link(count, deleting)),
          in("links", link(count)), in("filters", filter(count)),
          in("bindings", binding(count, count)), in("bindings", binding(1, 2))}) {
        before = allocations;
        store.commit(edit);
        work.push_back(allocations - before);
    }
    return work;
}

TEST(FlatCost, ReferencesWithTwoKeysCostTheSameBesideAHundredTimesAsMany) {
    const auto few = workAt(20);
    const auto many = workAt(2000);
    for (std::size_t i = 0; i < few.size(); ++i) EXPECT_LE(many[i], few[i] * 5 / 4) << "step " << i;
}

TEST(FlatCost, ATargetThatIsInUseStillCannotGo) {
    Store store({"wrapped"});
    fill(store, 50);
    const auto unit =
        fmt::format("<link><name>e7</name><unit{}><index>0</index></unit></link>", deleting);
    const auto otherFamily =
        "<filter><name>f7</name><family>v6</family><config><name>f7</name><family>v6</family>"
        "</config></filter>";
    EXPECT_EQ(store.refusal(in("links", unit)).path.text(),
              "/wrapped:bindings/binding[id='7']/config/unit");
    EXPECT_EQ(store.refusal(in("filters", filter(7, deleting) + otherFamily)).appTag,
              "instance-required");
}

}  // namespace
}  // namespace backplane::test
