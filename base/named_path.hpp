#pragma once

#include <optional>
#include <string>
#include <vector>

namespace backplane::base {

/// A path to data, made of names and key values. It points into no schema, so it can be kept
/// across a change of modules. model::Path converts to it and back.
class NamedPath {
public:
    struct Key {
        std::string name;  ///< A dot for the value of a leaf-list entry.
        std::string value;
        bool operator==(const Key&) const = default;
    };
    struct Step {
        std::string module;
        std::string name;
        std::vector<Key> keys{};
        bool operator==(const Step&) const = default;
    };

    /// No path at all.
    NamedPath() = default;
    /// Without steps, it is the root.
    explicit NamedPath(std::vector<Step> steps) : steps_(std::move(steps)) {}
    /// A path that a sub-agent has written. It may use prefixes, or fit no schema.
    [[nodiscard]] static NamedPath unparsed(std::string text);

    [[nodiscard]] bool empty() const { return !steps_ && unparsed_.empty(); }
    /// Nothing if it is empty or unparsed.
    [[nodiscard]] const std::optional<std::vector<Step>>& steps() const { return steps_; }
    /// With module names, as in RFC 7951 section 6.11. An unparsed path is given as it came.
    [[nodiscard]] std::string text() const;

private:
    std::optional<std::vector<Step>> steps_;
    std::string unparsed_;
};

}  // namespace backplane::base
