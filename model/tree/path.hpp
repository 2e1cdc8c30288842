#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/named_path.hpp"
#include "model/tree/node.hpp"

namespace backplane::model {

/// Stands for $USER as a key. No value has such a character.
constexpr std::string_view userVariable = "\x01";

/// One step of a path. Keys that are not given match any entry.
struct Step {
    const SchemaNode* schema = nullptr;
    std::vector<std::optional<std::string>> keys{};  ///< One per key; one for a leaf-list.

    [[nodiscard]] bool matches(const Node& node) const;
    [[nodiscard]] bool isComplete() const;
    [[nodiscard]] bool isNarrowed() const;
    /// The keys of a complete step.
    [[nodiscard]] Keys values() const;
    bool operator==(const Step&) const = default;
};

/// An absolute path whose names are resolved and whose keys are parsed values.
class Path {
public:
    /// Takes module names or prefixes, needed only where a name is ambiguous, and the prefixes in
    /// scope at `source`. A key with both kinds of quote is written with concat().
    static Path parse(const Schema& schema, std::string_view text, const Element* source = nullptr);
    /// The same for the path of an access rule, where a key may be $USER.
    static Path parseRule(const Schema& schema, std::string_view text,
                          const Element* source = nullptr);
    /// Parses `[key='value']...` for one list.
    static Step parseKeys(const SchemaNode& list, std::string_view text, const Element* source);
    static Path of(const Node& node);
    /// The path that an instance of `child` has under `parent`, without its own keys.
    static Path of(const Node& parent, const SchemaNode& child);
    /// The path to every instance of a schema node.
    static Path toAll(const SchemaNode& node);
    /// The node's path without the value of a password, for what users see.
    static Path shown(const Node& node);
    /// Nothing if the path is empty, or does not fit this schema.
    static std::optional<Path> resolve(const Schema& schema, const base::NamedPath& path);

    /// It is implicit, since it loses nothing.
    operator base::NamedPath() const;

    /// The schema node of the last step; null for the root.
    [[nodiscard]] const SchemaNode* target() const;
    [[nodiscard]] Path parent() const;
    /// Throws an Error that names the first missing key.
    void requireComplete() const;
    /// True if `node` is an instance of this path or lies below one.
    [[nodiscard]] bool covers(const Node& node) const;
    /// The instance of a complete path, or null.
    [[nodiscard]] Node* find(const Node& root) const;
    /// The instance of a complete path, created with its ancestors if need be.
    Node& ensure(Node& root) const;

    /// With module names, as in RFC 7951 section 6.11.
    [[nodiscard]] std::string text() const;
    /// With a prefix on every name, for XML.
    [[nodiscard]] PrefixedValue xml() const;
    bool operator==(const Path&) const = default;

    std::vector<Step> steps;
};

// The texts of Path::of() and Path::shown().
[[nodiscard]] std::string pathOf(const Node& node);
[[nodiscard]] std::string pathOf(const Node& parent, const SchemaNode& child);
[[nodiscard]] std::string shownPathOf(const Node& node);

/// `[key='value']...` for a list entry.
[[nodiscard]] std::string keyPredicates(const Node& entry);

}  // namespace backplane::model
