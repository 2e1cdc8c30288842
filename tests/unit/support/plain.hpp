#pragma once

#include <optional>
#include <string>
#include <vector>

#include "model/edit/editor.hpp"

namespace backplane::test {

/// Data or an edit as a value, with none of the indexes and links of the tree under test.
struct Plain {
    const model::SchemaNode* schema = nullptr;
    model::Value value{};
    std::vector<Plain> children{};  ///< Keys first.
    bool isDefault = false;

    // In an edit.
    std::optional<model::EditOperation> operation{};
    model::Placement placement{};

    // In data, about the last edit.
    bool named = false;
    bool written = false;

    static Plain of(const model::Node& node);

    [[nodiscard]] model::Keys keys() const;
    [[nodiscard]] bool isSame(const Plain& other) const;
    /// False for a container without presence that holds no data.
    [[nodiscard]] bool exists() const;
    /// The children, as XML.
    [[nodiscard]] std::string xml() const;
    /// A line for each node below, with defaults marked and entries in their order.
    [[nodiscard]] std::string listing() const;
};

/// The value of an anydata node that holds one element with this text.
std::string anyContent(const model::SchemaNode& schema, const std::string& text);

}  // namespace backplane::test
