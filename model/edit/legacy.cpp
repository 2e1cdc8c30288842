#include "model/edit/legacy.hpp"

#include "model/tree/path.hpp"

namespace backplane::model {

bool isLegacy(const Node& node) {
    const auto& leaf = node.schema();
    if (!leaf.module->schema->legacy.keeps || leaf.types.empty() || leaf.anyString) return false;
    const auto lenient = tryParseValue(leaf, node.value());
    Legacy::isSetAside = true;
    const auto strict = tryParseValue(leaf, node.value());
    Legacy::isSetAside = false;
    return lenient && (!strict || strict->text != lenient->text);
}

std::string excuseOf(const Node& node) {
    return node.schema().kind == Kind::Leaf ? pathOf(node).append("=").append(node.value())
                                            : pathOf(node);
}

bool isExcused(const Node& node) {
    const auto& excused = node.schema().module->schema->legacy.excused;
    return !excused.empty() && excused.contains(excuseOf(node));
}

const Node* keptTwinOf(const Node& entry) {
    const auto& schema = entry.schema();
    const auto& spellings = schema.module->schema->legacy.spellings;
    if (spellings.empty() || !schema.isMultiple()) return nullptr;
    const auto keys = entry.keys();
    for (std::size_t i = 0; i < keys.size(); ++i) {
        if (!(schema.keys.empty() ? schema : *schema.keys[i]).isHexadecimal) continue;
        for (auto [kept, end] = spellings.equal_range(keys[i]); kept != end; ++kept) {
            auto spelled = keys;
            spelled[i] = kept->second;
            if (const auto* twin = entry.parent()->find(schema, spelled)) return twin;
        }
    }
    return nullptr;
}

}  // namespace backplane::model
