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
    /// Marks come from cards, which write them only if they are there.
    [[nodiscard]] Config withoutMarks() const;
    /// What stays when simulated-extra is unloaded.
    [[nodiscard]] Config withoutColours() const;
    /// What the narrow modules have a place for.
    [[nodiscard]] Config narrowed() const;
    /// By the leafref, the unique, the max-elements and the must.
    [[nodiscard]] bool isValid() const;
    [[nodiscard]] Config with(const std::vector<Change>& changes) const;
    bool operator==(const Config&) const = default;

    std::map<Key, std::string> entries;  ///< A link's value starts with its slot.
    std::vector<int> rules;
};

/// The code that writes a mark with this in front asks for no callback.
constexpr const char* skippedMark = "s";

/// One random change, as an edit and as what it must do.
struct Change {
    /// Only with `hasColours` may it need simulated-extra.
    explicit Change(bool hasColours);
    /// A client's own value for the mark that a hook may have written for that link.
    static Change ofMark(int id);
    [[nodiscard]] std::string xml() const;

    Config::Key key;
    std::string value;  ///< Empty for a delete. For a rule, first or last.
    std::string colour;
};

}  // namespace backplane::simulation
