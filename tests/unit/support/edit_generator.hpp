#pragma once

#include <random>
#include <vector>

#include "tests/unit/support/plain.hpp"

namespace backplane::test {

/// Makes random edits for any schema. Each leaf has few values, so references and keys often meet.
class EditGenerator {
public:
    EditGenerator(const model::Schema& schema, std::uint32_t seed);

    /// An edit that leans towards the nodes that `data` holds.
    Plain edit(const Plain& data);
    model::EditOperation defaultOperation();
    std::size_t below(std::size_t limit) { return random_() % limit; }
    bool chance(std::size_t percent) { return below(100) < percent; }

private:
    model::Value value(const model::SchemaNode& leaf);
    std::string instancePath();
    Plain identity(const model::SchemaNode& schema, const Plain* parent);
    void place(Plain& entry, const Plain* parent);
    void addChange(Plain& edit, const Plain* data);
    void addContent(Plain& parent, const model::SchemaNode& owner);
    Plain content(const model::SchemaNode& schema);

    const model::Schema& schema_;
    std::mt19937 random_;
    std::vector<std::vector<model::Value>> values_;                ///< By schema node.
    std::vector<std::vector<const model::SchemaNode*>> editable_;  ///< Children, once per weight.
};

}  // namespace backplane::test
