#include "model/loading/excerpt.hpp"

#include <gtest/gtest.h>

#include "model/loading/compiler.hpp"
#include "model/loading/module_chooser.hpp"
#include "model/schema/value.hpp"
#include "model/tree/path.hpp"

namespace backplane::model {
namespace {

std::string verdictOf(const SchemaNode& leaf, const std::string& text) {
    const auto value = tryParseValue(leaf, text);
    return value ? value->text + " as " + std::to_string(int(value->kind)) : "refused";
}

const SchemaNode* twinIn(const Schema& excerpt, const SchemaNode& node) {
    if (node.parent == nullptr) return &excerpt.root();
    const auto* parent = twinIn(excerpt, *node.parent);
    return parent != nullptr ? parent->child(excerpt.module(node.module->name), node.name)
                             : nullptr;
}

/// Returns how many leafs were compared.
int compareBelow(const SchemaNode& parent, std::string_view index) {
    int compared = 0;
    for (const auto* node : parent.children) {
        if (node->module->name.starts_with("ietf-yang-")) continue;
        compared += compareBelow(*node, index);
        // One excerpt serves all leafs of a node.
        if (!node->isTerminal() || node != parent.children.back()) continue;
        Names names;
        for (const auto* sibling : parent.children) addNames(names, sibling->path());
        auto modules = excerptOf(index, names);
        if (!modules) continue;
        const auto excerpt = compileSchema(std::move(*modules));
        for (const auto* leaf : parent.children) {
            const auto* twin = twinIn(*excerpt, *leaf);
            EXPECT_NE(twin, nullptr) << leaf->path();
            if (twin == nullptr || leaf->types.empty()) continue;
            EXPECT_EQ(std::tie(twin->kind, twin->config, twin->isKey, twin->userOrdered),
                      std::tie(leaf->kind, leaf->config, leaf->isKey, leaf->userOrdered));
            for (const char* text : {"",
                                     "0",
                                     "-1",
                                     "07",
                                     "255",
                                     "256",
                                     "70000",
                                     "1.50",
                                     "-0.001",
                                     "true",
                                     "up",
                                     "a b",
                                     "10.0.0.1",
                                     "10.0.0.9/8",
                                     "2001:DB8::0:1",
                                     "AA:bb:cc:00:11:22",
                                     "AAEC",
                                     "2026-02-30T00:00:00Z",
                                     "2026-02-03T00:00:00Z",
                                     "iana-if-type:ethernetCsmacd"})
                EXPECT_EQ(verdictOf(*twin, text), verdictOf(*leaf, text))
                    << leaf->path() << " " << text;
            ++compared;
        }
    }
    return compared;
}

TEST(Excerpt, ItsLeafsTakeWhatThoseOfTheRealModulesTake) {
    ModuleChooser chooser({TEST_MODELS});
    chooser.add({"ietf-ip", "ietf-interfaces", "iana-if-type", "ietf-hardware", "encoder", "shapes",
                 "gallery"});
    const auto schema = chooser.compile();
    EXPECT_GT(compareBelow(schema->root(), indexOf(*schema)), 100);
}

}  // namespace
}  // namespace backplane::model
