#include "ycontrol/routing/digest.hpp"

#include <fmt/core.h>

namespace backplane::ycontrol {
namespace {

using model::Node;

/// FNV-1a, then SplitMix64's mix, so that sums of hashes do not cancel. It must be the same on
/// every machine and in every release.
std::uint64_t hashed(std::uint64_t hash, std::string_view text) {
    for (const char c : text) hash = (hash ^ static_cast<unsigned char>(c)) * 0x100000001B3U;
    hash += text.size() + 0x9E3779B97F4A7C15U;
    hash = (hash ^ (hash >> 30U)) * 0xBF58476D1CE4E5B9U;
    hash = (hash ^ (hash >> 27U)) * 0x94D049BB133111EBU;
    return hash ^ (hash >> 31U);
}

struct Summer {
    [[nodiscard]] std::uint64_t withValue(std::uint64_t hash, const Node& node) const {
        if (isExact && node.needsMark()) hash += 1 + std::uint64_t(node.valueKind());
        return hashed(hash, node.value());
    }

    void visit(const Node& node, std::uint64_t above, bool isCovered) {
        for (const model::Glance glance(node); const auto run : glance->runs()) {
            const auto& schema = run.first->schema();
            if (schema.isKey || (!isCovered && !share.editRoutes.contains(&schema))) continue;
            const bool covers = isCovered || share.styleOf(schema) != nullptr;
            const auto kind = hashed(
                schema.module == node.schema().module ? above : hashed(above, schema.module->name),
                schema.name);
            std::uint64_t previous = 0;
            for (const auto& child : run) {
                if (!share.admits(child) || (!leftOut.empty() && leftOut.contains(&child)))
                    continue;
                auto own = withValue(kind, child);
                for (const auto* key : schema.keys) own = withValue(own, *child.first(*key));
                if (covers && !schema.isStructural()) sum += own;
                // An entry that was left out may have been the one that others were placed by.
                if (covers && schema.userOrdered && keepsOrder)
                    sum += hashed(own ^ (previous * 3), "");
                previous = own;
                visit(child, own, covers);
            }
        }
    }

    const Share& share;
    bool keepsOrder;
    bool isExact = false;
    std::unordered_set<const Node*> leftOut{};
    std::uint64_t sum = 0;
};

}  // namespace

std::string digestOf(const Node& root, const Share& share,
                     const std::vector<model::Path>& leftOut) {
    Summer summer{share, leftOut.empty()};
    for (const auto& path : leftOut) summer.leftOut.insert(path.find(root));
    summer.visit(root, 0, false);
    return fmt::format("{:016x}", summer.sum);
}

std::string exactDigestOf(const Node& root, const Share& share) {
    Summer summer{share, true, true};
    summer.visit(root, 0, false);
    return fmt::format("{:016x}", summer.sum);
}

}  // namespace backplane::ycontrol
