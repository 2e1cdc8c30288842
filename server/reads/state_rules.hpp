#pragma once

#include <unordered_map>

#include "model/query/selection.hpp"
#include "model/query/xpath_analysis.hpp"

namespace backplane::server {

/// What one schema says of state beyond its types. Each part is worked out when a read first needs
/// it.
class StateRules {
public:
    /// Each is true if it holds for a child of the node, or for anything further down.
    struct Traits {
        bool hasChoice = false;
        bool hasDefault = false;
        bool hasCondition = false;
    };

    explicit StateRules(model::SchemaPtr compiled) : schema(std::move(compiled)) {}

    /// The `when` of a leaf of configuration is for running to judge.
    [[nodiscard]] static bool isConditional(const model::SchemaNode& node) {
        return node.holdsState && !node.conditions.empty();
    }
    [[nodiscard]] const Traits& below(const model::SchemaNode& node);
    /// What decides whether the node is there: what its `when` reads, and for a default, its
    /// choice.
    [[nodiscard]] const std::vector<model::Dependency>& readFor(const model::SchemaNode& node);
    /// Adds to a selection all that decides whether its state is there.
    void widen(model::Selection& selection);

    /// True if a `when` that widen() has met looks into the list from outside its entries.
    [[nodiscard]] bool isReadAcross(const model::SchemaNode& list) const {
        return readAcross_.contains(&list);
    }

    const model::SchemaPtr schema;

private:
    /// A Dependency, whose joins turn into keys as the selection's entries give their values.
    struct Read {
        unsigned top = 0;
        const model::SchemaNode* atom = nullptr;
        std::vector<model::Join> joins;
        std::vector<model::Selection::Match> keys{};
        auto operator<=>(const Read&) const = default;
    };
    using Reads = std::set<Read>;

    /// Those of the node and of all below it that climb above it.
    const Reads& escaping(const model::SchemaNode& node);
    void addOwn(const model::SchemaNode& node, Reads& reads);
    [[nodiscard]] static Reads withKeysOf(const model::Selection& part, const Reads& reads);
    /// Returns what lies outside the part.
    Reads widen(model::Selection& part, bool& hasGrown);

    std::unordered_map<const model::SchemaNode*, Traits> traits_;
    std::unordered_map<const model::SchemaNode*, std::vector<model::Dependency>> reads_;
    std::unordered_map<const model::SchemaNode*, Reads> escaping_;
    std::set<const model::SchemaNode*> readAcross_;
};

}  // namespace backplane::server
