#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <span>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "model/schema/module_set.hpp"
#include "model/schema/value.hpp"

struct ly_ctx;
struct lys_module;
struct lysc_node;
struct lysc_type;

namespace backplane::model {

class Schema;
class XPath;

/// What reads show in place of a password.
constexpr std::string_view passwordMask = "****";

struct Module {
    const Schema* schema = nullptr;
    const lys_module* compiled = nullptr;
    std::string name;
    std::string revision;
    std::string ns;
    std::string ownPrefix;
    std::string prefix;  ///< Its own, with a number added if another module took that.
    bool implemented = false;
    bool hidden = false;
    bool yang11 = false;
    std::vector<std::string> features;    ///< Those enabled.
    std::vector<std::string> deviations;  ///< Names of the modules that deviate this one.
    std::vector<std::pair<std::string, std::string>> submodules;  ///< Name and revision.
    std::map<std::string_view, std::string_view> imports;  ///< The prefix for each module's name.
};

enum class Kind : std::uint8_t {
    Root,
    Container,
    List,
    Leaf,
    LeafList,
    Any,
    Choice,
    Case,
    Operation,  ///< An rpc or action with its input as children, or its twin with the output.
    Notification,
};

// A vendor's modules make hundreds of thousands of nodes. So views of text point into libyang's
// context, and nodes that come from one grouping share their expressions.

struct Extension {
    std::string_view module;
    std::string_view name;
    std::string_view argument;
};

struct Must {
    std::shared_ptr<const XPath> test;
    std::string_view message;
    std::string_view appTag;
    bool readsDatastore = false;  ///< Known only inside an operation or a notification.
};

struct Condition {
    std::shared_ptr<const XPath> test;
    bool onParent = false;        ///< RFC 7950 section 7.21.5: the context is the parent data node.
    bool readsDatastore = false;  ///< As in Must.
};

/// A leaf's type, or one member of its union.
struct MemberType {
    const lysc_type* compiled = nullptr;
    std::string_view name;                 ///< The built-in type.
    std::shared_ptr<const XPath> leafref;  ///< The path, if this is a leafref.
    const SchemaNode* target = nullptr;    ///< The leaf that it leads to.
    bool requireInstance = false;
    bool isEnumeration = false;  ///< It, or the type of the leaf that it leads to.

    /// It needs an instance, which may be one of configuration or of state.
    [[nodiscard]] bool refersToDatastore() const;
    /// The names and values of an enumeration.
    [[nodiscard]] std::map<std::string_view, std::int32_t> enums() const;
};

/// One statement of the compiled schema. Immutable once its Schema exists.
struct SchemaNode {
    Kind kind = Kind::Root;
    std::string name;
    std::string_view description;
    const Module* module = nullptr;
    const lysc_node* compiled = nullptr;
    const SchemaNode* parent = nullptr;  ///< The data parent: never a choice or case.
    const SchemaNode* owner = nullptr;   ///< The statement's parent: may be a choice or case.
    const SchemaNode* output = nullptr;
    std::uint32_t id = 0;  ///< Unique, and ascending in the order of the schema, keys first.
    unsigned depth = 0;

    std::vector<const SchemaNode*> children;    ///< Data nodes, looking through choices.
    std::vector<const SchemaNode*> members;     ///< Data nodes, choices and cases as written.
    std::vector<const SchemaNode*> operations;  ///< Rpcs, actions and notifications.
    std::vector<const SchemaNode*> keys;
    std::vector<std::vector<const SchemaNode*>> uniques;
    const SchemaNode* defaultCase = nullptr;

    bool config = false;
    bool state = false;          ///< config false, outside any operation or notification.
    bool holdsState = false;     ///< It or something below it is state.
    bool holdsPassword = false;  ///< It or something below it is masked or hashed.
    bool isHashed = false;       ///< Of type crypt-hash.
    bool isHexadecimal = false;  ///< Of a type whose canonical form is in lower case.
    bool isUnion = false;
    bool isAnyxml = false;
    /// In an operation or a notification: a constraint at or below it looks outside that.
    bool readsDatastore = false;
    bool isKey = false;
    bool presence = false;
    bool mandatory = false;
    bool userOrdered = false;
    bool anyString = false;  ///< A string without restrictions.
    bool usesPrefixes = false;
    std::uint32_t minElements = 0;
    std::uint32_t maxElements = UINT32_MAX;

    const Notation* notation = nullptr;
    std::vector<MemberType> types;
    std::vector<Value> defaults;
    std::vector<Must> musts;
    std::vector<Condition> conditions;  ///< With those of the choices and cases around it.
    std::vector<Extension> extensions;

    std::vector<std::unique_ptr<SchemaNode>> owned;
    std::vector<const SchemaNode*> byName;  ///< What named() searches, in the order of nameRank().

    [[nodiscard]] bool isTerminal() const {
        return kind == Kind::Leaf || kind == Kind::LeafList || kind == Kind::Any;
    }
    [[nodiscard]] bool isMultiple() const { return kind == Kind::List || kind == Kind::LeafList; }
    /// A container without presence.
    [[nodiscard]] bool isStructural() const { return kind == Kind::Container && !presence; }
    /// Exists without being written, if its conditions hold and its case is chosen.
    [[nodiscard]] bool isImplicit() const { return isStructural() || !defaults.empty(); }
    [[nodiscard]] bool isData() const { return kind >= Kind::Container && kind <= Kind::Any; }

    /// Marked ncx:password, so that no client gets to see its value.
    [[nodiscard]] bool isPassword() const {
        return !extensions.empty() && extension("yuma-ncx", "password") != nullptr;
    }

    /// The data nodes, operations, notifications and choices of that name, from any module.
    [[nodiscard]] std::span<const SchemaNode* const> named(std::string_view childName) const;
    [[nodiscard]] std::pair<std::size_t, std::string_view> nameRank() const {
        return {name.size(), name};
    }
    /// One of those. No module means any.
    [[nodiscard]] const SchemaNode* child(const Module* childModule,
                                          std::string_view childName) const;
    [[nodiscard]] const SchemaNode& ancestor(unsigned ancestorDepth) const;
    /// True for the node itself too.
    [[nodiscard]] bool contains(const SchemaNode& other) const;
    [[nodiscard]] const Extension* extension(std::string_view extensionModule,
                                             std::string_view extensionName) const;
    /// With module names: /example-chassis:chassis/card
    [[nodiscard]] std::string path() const;
    /// With a prefix on every step: /ch:chassis/ch:card
    [[nodiscard]] std::string prefixedPath() const;
};

/// The context node of one of the node's conditions.
[[nodiscard]] inline const SchemaNode& contextOf(const Condition& when, const SchemaNode& node) {
    return when.onParent || !node.isData() ? *node.parent : node;
}

/// What an earlier release accepted and today's rules do not. Where it is stored, it stays.
struct Legacy {
    /// Says whether a value is taken as written, though its date does not exist or it has
    /// hexadecimal digits in upper case. Empty if none is.
    std::function<bool(std::string_view text)> keeps{};
    /// The nodes that break a constraint and may go on doing so, each by its excuseOf().
    std::set<std::string> excused{};
    /// The kept values, by their spelling in lower case.
    std::multimap<std::string, std::string, std::less<>> spellings{};
    /// Set while isLegacy() asks what today's rules alone would say.
    static inline thread_local bool isSetAside = false;

    [[nodiscard]] bool takes(std::string_view text) const {
        return keeps && !isSetAside && keeps(text);
    }
    /// For whoever holds a server's data, and leaves it to that server to judge values.
    static Legacy everything() {
        return {[](std::string_view) { return true; }};
    }
};

/// A set of modules, as compileSchema() makes it. Safe to read from any thread.
class Schema : public std::enable_shared_from_this<Schema> {
public:
    Schema() = default;
    Schema(const Schema&) = delete;
    Schema& operator=(const Schema&) = delete;

    [[nodiscard]] const SchemaNode& root() const { return root_; }
    /// Every node, indexed by id.
    [[nodiscard]] const std::vector<const SchemaNode*>& nodes() const { return nodes_; }
    [[nodiscard]] const std::vector<Module>& modules() const { return modules_; }
    /// Enough to compile the same schema elsewhere.
    [[nodiscard]] const ModuleSet& sources() const { return sources_; }
    /// Changes whenever the sources do.
    [[nodiscard]] const std::string& fingerprint() const { return fingerprint_; }

    [[nodiscard]] const Module* module(std::string_view name) const;
    [[nodiscard]] const Module* moduleByNamespace(std::string_view ns) const;
    /// By name, or else by prefix.
    [[nodiscard]] const Module* moduleByQualifier(std::string_view qualifier) const;
    [[nodiscard]] const Module* moduleOf(const Element& element) const;
    /// Both are written module:name.
    [[nodiscard]] bool isDerived(std::string_view identity, std::string_view base) const;
    /// Every identity, as module:name, that an identityref type accepts.
    [[nodiscard]] std::vector<std::string> identitiesOf(const MemberType& type) const;
    /// The YANG text of a module or submodule in this schema.
    [[nodiscard]] std::optional<std::string> text(const std::string& name,
                                                  const std::string& revision) const;

    /// Whoever has compiled the schema sets this, before any data is read under it.
    mutable Legacy legacy;

private:
    friend class SchemaCompiler;

    std::shared_ptr<ly_ctx> context_;
    ModuleSet sources_;
    std::string fingerprint_;
    std::vector<Module> modules_;
    std::unordered_map<std::string_view, const Module*> byName_;
    std::unordered_map<std::string_view, const Module*> byNamespace_;
    std::unordered_map<std::string_view, const Module*> byPrefix_;
    std::multimap<std::string, std::string, std::less<>> bases_;
    SchemaNode root_;
    std::vector<const SchemaNode*> nodes_;
};

using SchemaPtr = std::shared_ptr<const Schema>;

/// The schema that a node is part of. Whoever keeps a node, a path or a filter while modules may
/// change keeps this too.
[[nodiscard]] inline SchemaPtr schemaOf(const SchemaNode& node) {
    return (node.parent != nullptr ? node : *node.children.at(0))
        .module->schema->shared_from_this();
}

}  // namespace backplane::model
