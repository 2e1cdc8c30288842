#pragma once

#include "server/gnmi/values.hpp"

namespace backplane::server::gnmi {

/// How the notifications of a request are written.
struct Style {
    Paths paths;
    wire::Encoding encoding;
    std::string target;
    model::Visible shows{};  ///< If set, it picks the leafs.
};

/// Gathers updates and deletes into notifications.
class Bundle {
public:
    /// With `send`, each notification goes there when it is full. Without, there is one.
    Bundle(const Style& style, base::Time time, std::function<void(std::string)> send = {})
        : style_(style), time_(time), send_(std::move(send)) {}

    /// An update for each leaf that the paths cover.
    void addLeafs(const model::Node& root);
    /// An update for each node that a path leads to, with all that is in it.
    void addSubtrees(const model::Node& root);
    void add(std::span<const telemetry::Change> changes);

    [[nodiscard]] bool empty() const { return items_.empty(); }
    /// The notification of what has been gathered.
    [[nodiscard]] std::string take();

private:
    enum class Goal : std::uint8_t { Leafs, Subtrees, Deletes };

    /// Where its path and its value end in `bytes_`. A delete has no value.
    struct Item {
        std::size_t pathEnd;
        std::size_t end;
    };

    void visit(const model::Node& node, bool isCovered, Goal goal);
    void visitChildren(const model::Node& node, bool isCovered, Goal goal);
    /// For a leaf, and for a list or leaf-list that is one value.
    void visitValue(const model::Node& parent, const model::SchemaNode& child, bool isCovered,
                    Goal goal);
    void enter(const model::Node& node);
    void enter(const model::SchemaNode& node);
    void moveTo(const model::Node& node);
    void addItem(const model::Node* value, bool isAll);
    [[nodiscard]] std::size_t sharedPrefix() const;

    const Style& style_;
    base::Time time_;
    std::function<void(std::string)> send_;
    std::string path_;  ///< The elements of the current path, as on the wire.
    std::unordered_map<const model::SchemaNode*, std::pair<std::string, std::string>> names_;
    std::string bytes_;
    std::vector<Item> items_;
};

}  // namespace backplane::server::gnmi
