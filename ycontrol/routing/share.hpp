#pragma once

#include <set>
#include <string>
#include <unordered_map>
#include <unordered_set>
#include <vector>

#include "model/tree/path.hpp"
#include "ycontrol/routing/scope.hpp"
#include "ycontrol/wire/messages.hpp"

namespace backplane::ycontrol {

enum class EditStyle : std::uint8_t { Edit1, Edit2, Edit3 };
enum class HookType : std::uint8_t { Set, PostSet, Transaction };

[[nodiscard]] std::string_view nameOf(HookType type);

/// What a sub-agent has registered for, resolved against one schema.
struct Share {
    struct HookPoint {
        const model::SchemaNode* node;
        HookType type;
        bool subtree;
        bool operator==(const HookPoint&) const = default;
    };

    /// Adds a request's registrations. Those that do not fit the schema go to `report`.
    void add(const model::Schema& schema, const RegisterRequest& request,
             const base::Report& report = {});

    /// False for a list entry that lies outside every scope on its list. The entry and those above
    /// it must be whole, as they are in a datastore.
    [[nodiscard]] bool admits(const model::Node& node) const {
        return !narrows(node.schema()) || judge(node, nullptr) == Verdict::Yes;
    }
    /// The same for the node and all its ancestors.
    [[nodiscard]] bool admitsAll(const model::Node& node) const;
    /// As admits(), for an entry that may have its keys alone: the other leafs of configuration
    /// are looked up below `running`. Unknown if a scope reads those of an entry that is not there.
    [[nodiscard]] Verdict judge(const model::Node& node, const model::Node* running) const;
    [[nodiscard]] Verdict judgeAll(const model::Node& node, const model::Node& running) const;
    [[nodiscard]] bool narrows(const model::SchemaNode& list) const {
        return list.isMultiple() && narrowed.contains(&list);
    }
    /// True if an edit callback lies at, above or below the node.
    [[nodiscard]] bool takesEditsOf(const model::SchemaNode& node) const;
    /// True if a get callback lies at or above the node.
    [[nodiscard]] bool reports(const model::SchemaNode& node) const;
    [[nodiscard]] const EditStyle* styleOf(const model::SchemaNode& node) const;
    /// True if the node's own callback keeps it out of the values above. A key is always in them.
    [[nodiscard]] bool standsApart(const model::SchemaNode& node) const {
        return !node.isKey && styleOf(node) != nullptr;
    }

    model::SchemaPtr modules;  ///< Owns the nodes below.
    std::unordered_map<const model::SchemaNode*, EditStyle> edits;
    std::unordered_set<const model::SchemaNode*> editRoutes;  ///< Those, and all above them.
    std::vector<HookPoint> hooks;
    std::set<const model::SchemaNode*> getters;
    std::set<const model::SchemaNode*> operations;
    std::set<const model::SchemaNode*> skippedLeafrefs;
    std::vector<Scope> scopes;
    std::unordered_set<const model::SchemaNode*> narrowed;
    std::vector<std::pair<std::string, StreamCallback>> streamCallbacks;  ///< With their modules.
    std::set<std::string> streams;
    SystemCallbacks system;
};

/// The node that a path without keys names, or an Error that says what `role` needs.
[[nodiscard]] const model::SchemaNode& resolveCallbackPath(const model::Schema& schema,
                                                           const std::string& path);

/// The content of `keys`: a leaf for each key at and above the node, outermost first.
[[nodiscard]] std::string keysXml(const model::Node& node);
/// The path to an instance of `target` that those leafs give. Keys that are missing stay open.
[[nodiscard]] model::Path pathFromKeys(const model::SchemaNode& target, const Any& keys);
[[nodiscard]] model::Path pathOfEvent(const model::Schema& schema, const Notification& event);

}  // namespace backplane::ycontrol
