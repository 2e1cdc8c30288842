// Any text is refused with an Error, or is a path that reads back the same, or an XPath that runs.

#include <cstdlib>

#include "model/loading/module_chooser.hpp"
#include "model/query/selection.hpp"
#include "model/tree/bind.hpp"

namespace {

using namespace backplane::model;

const Schema& schema() {
    static const auto compiled = [] {
        ModuleChooser chooser({TEST_MODELS});
        chooser.addModule("zones");
        return chooser.compile();
    }();
    return *compiled;
}

const Node& sample() {
    static const auto* root = [] {
        auto* node = new Node(schema().root(), nullptr);
        bindChildren(*node, Document::fromJson(R"({"zones:net": {"main": "a", "zone": [
            {"id": "a", "weight": 2, "tag": ["t", "u"], "rule": [{"name": "r"}]}, {"id": "b"}]}})",
                                               {})
                                .root());
        return node;
    }();
    return *root;
}

template <class Work>
bool succeeds(const Work& work) {
    try {
        work();
        return true;
    } catch (const backplane::base::Error&) {
        return false;
    }
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    const std::string text(reinterpret_cast<const char*>(data), size);
    Path path;
    if (succeeds([&] { path = Path::parse(schema(), text); })) {
        if (Path::parse(schema(), path.text()) != path ||
            Path::parse(schema(), path.xml().text) != path)
            std::abort();
    }
    succeeds([&] {
        const XPath xpath(text, {&schema()});
        std::ignore = Selection::covering(xpath);
        std::ignore = xpath.test({&sample(), nullptr, {}, 20'000});
    });
    return 0;
}
