#pragma once

// Paths in words, with plain keys: interfaces interface eth1/[1-48] mtu
// A name may be cut short, and any part may be a path with slashes instead. Each function throws a
// Failure that names the mistake.

#include "cli/input/arguments.hpp"

namespace backplane::cli {

struct Phrase {
    /// The key that the next word would give, or null.
    [[nodiscard]] const model::SchemaNode* nextKey() const;
    [[nodiscard]] const model::SchemaNode* target() const { return paths[0].target(); }

    std::vector<model::Path> paths;  ///< One for each key of its ranges.
    std::size_t keysGiven = 0;       ///< Of the last step; `*` stands for any.
    std::span<const std::string> rest{};
};

/// Reads from `base` up to a leaf, a NAME=VALUE pair, JSON, or another path from the root.
[[nodiscard]] Phrase readPhrase(const model::Schema& schema, const model::Path& base,
                                std::span<const std::string> words, bool onlyConfig = false);
/// Reads a whole phrase, in which a leaf-list may be followed by one of its values.
[[nodiscard]] Phrase readPlace(const model::Schema& schema, const model::Path& base,
                               std::span<const std::string> words, bool onlyConfig = false);
void requireInstance(const model::Path& path);
/// Adds what the words of a `set` say.
void addPhrase(model::Node& root, const model::Path& base, std::span<const std::string> words);

}  // namespace backplane::cli
