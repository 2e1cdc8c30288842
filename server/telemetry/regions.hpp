#pragma once

#include <map>

#include "model/edit/delta.hpp"
#include "model/tree/path.hpp"

namespace backplane::server::telemetry {

/// The places at and below one node where something may have changed.
struct Regions {
    /// Without keys, it stands for all instances of its schema node.
    using Name = std::pair<const model::SchemaNode*, model::Keys>;

    /// Those of a commit, or their ancestors where they are many.
    static Regions of(const model::Delta& change);

    /// A step that lacks a key takes in its whole list.
    void add(const model::Path& path);
    /// If that makes too many, it is whole.
    void add(const Regions& other);
    /// Takes out and returns those that can have state.
    Regions takeWithState();
    [[nodiscard]] bool empty() const { return !isWhole && children.empty(); }
    [[nodiscard]] const Regions* find(const Name& name) const;
    /// True if one of them has an instance below `node`.
    [[nodiscard]] bool hits(const model::Node& node) const;

    bool isWhole = false;
    std::map<Name, Regions> children{};

private:
    Regions& enter(const Name& name);
    /// Returns how many places are new.
    std::size_t merge(const Regions& other);

    std::size_t merged_ = 0;
};

/// False for a list or leaf-list whose entries no path can tell apart.
[[nodiscard]] bool hasNamedEntries(const model::SchemaNode& node);
/// The path of all instances of the node's schema node, below its parent.
[[nodiscard]] model::Path pathOfAll(const model::Node& node);

}  // namespace backplane::server::telemetry
