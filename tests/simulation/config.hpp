#pragma once

#include <map>
#include <string>
#include <vector>

#include "model/tree/node.hpp"

namespace backplane::simulation {

struct Change;

/// A configuration of simulated.yang, or a part of one. It shares no code with the product's.
struct Config {
    /// An entry's list and id.
    using Key = std::pair<std::string, int>;

    static Config of(const model::Node& root);
    [[nodiscard]] std::string text() const;
    /// Marks come from a hook, which runs only if its card is there.
    [[nodiscard]] Config withoutMarks() const;
    /// What the narrow modules have a place for.
    [[nodiscard]] Config narrowed() const;
    /// By the leafref, the unique, the max-elements and the must.
    [[nodiscard]] bool isValid() const;
    [[nodiscard]] Config with(const std::vector<Change>& changes) const;
    bool operator==(const Config&) const = default;

    std::map<Key, std::string> entries;  ///< A link's value starts with its slot.
    std::vector<int> rules;
};

/// One random change, as an edit and as what it must do.
struct Change {
    Change();
    [[nodiscard]] std::string xml() const;

    Config::Key key;
    std::string value;  ///< Empty for a delete. For a rule, first or last.
};

}  // namespace backplane::simulation
