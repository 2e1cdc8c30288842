// Copies libyang's compiled schema into SchemaNodes, so that no other code needs its types.

#include "model/loading/schema_mirror.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "base/error.hpp"
#include "base/text.hpp"
#include "model/loading/type_plugins.hpp"
#include "model/query/xpath_analysis.hpp"
#include "model/schema/libyang.hpp"
#include "model/schema/qualified_text.hpp"
#include "model/tree/path.hpp"

namespace backplane::model {
namespace {

constexpr unsigned maxDepth = 1000;

Kind kindOf(const lysc_node& node) {
    switch (node.nodetype) {
        case LYS_CONTAINER: return Kind::Container;
        case LYS_LIST: return Kind::List;
        case LYS_LEAF: return Kind::Leaf;
        case LYS_LEAFLIST: return Kind::LeafList;
        case LYS_CHOICE: return Kind::Choice;
        case LYS_CASE: return Kind::Case;
        case LYS_NOTIF: return Kind::Notification;
        case LYS_ANYXML:
        case LYS_ANYDATA: return Kind::Any;
        default: return Kind::Operation;
    }
}

bool hasNcx(const lysc_ext_instance* extensions, std::string_view name) {
    return std::ranges::any_of(items(extensions), [&](const lysc_ext_instance& ext) {
        return ext.def->name == name && std::string_view(ext.def->module->name) == "yuma-ncx";
    });
}

/// Yuma's modules use abstract nodes to describe messages; they are not data.
bool isAbstract(const lysc_node& node) { return hasNcx(node.exts, "abstract"); }

bool isQualifiedText(const SchemaNode& node) {
    if (node.types.size() != 1) return false;
    const auto& type = realType(*node.types[0].compiled);
    return type.plugin->store == lyplg_type_store_string &&
           std::ranges::any_of(std::array{"qname", "xpath"}, [&](const char* name) {
               return hasNcx(type.exts, name) || hasNcx(node.compiled->exts, name);
           });
}

/// RFC 8341's node-instance-identifier. libyang wants all keys of a list or none, and has no $USER.
constexpr Notation rulePaths{
    [](const SchemaNode& leaf, std::string_view text, const Element* source) {
        return Value{Path::parseRule(*leaf.module->schema, text, source).text(), ValueKind::Path};
    },
    [](const SchemaNode& leaf, const std::string& canonical) {
        return Path::parseRule(*leaf.module->schema, canonical).xml();
    }};

bool readsDatastore(const XPath& test, const SchemaNode& context) {
    return std::ranges::any_of(dependenciesOf(test, context), [](const Dependency& read) {
        return read.atom->config || read.atom->state;
    });
}

class Mirror {
public:
    Mirror(const Schema& schema, SchemaNode& root)
        : schema_(schema), root_(root), plugins_(schema) {}

    void run() {
        root_.config = true;
        for (const auto& module : schema_.modules()) {
            if (!module.implemented || module.compiled->compiled == nullptr) continue;
            const auto& top = *module.compiled->compiled;
            addAll(top.data, root_, root_);
            addAll(reinterpret_cast<const lysc_node*>(top.rpcs), root_, root_);
            addAll(reinterpret_cast<const lysc_node*>(top.notifs), root_, root_);
        }
        for (const auto& module : schema_.modules()) {
            if (module.implemented) annotate(module);
        }
        link(root_);
        noteOutsideReads(root_);
    }

private:
    void addAll(const lysc_node* first, SchemaNode& owner, SchemaNode& parent) {
        for (const auto* node = first; node != nullptr; node = node->next) {
            if (!isAbstract(*node)) add(*node, owner, parent);
        }
    }

    SchemaNode& create(const lysc_node& source, SchemaNode& owner, SchemaNode& parent) {
        auto& node = *owner.owned.emplace_back(std::make_unique<SchemaNode>());
        node.kind = kindOf(source);
        node.isAnyxml = source.nodetype == LYS_ANYXML;
        node.name = source.name;
        node.description = orEmpty(source.dsc);
        node.module = schema_.module(source.module->name);
        node.compiled = &source;
        // For the plug-ins of types.
        const_cast<lysc_node&>(source).priv = &schema_.legacy;
        node.parent = &parent;
        node.owner = &owner;
        node.id = ++lastId_;
        node.depth = parent.depth + 1;
        if (node.depth > maxDepth) {
            throw base::Error(ErrorTag::TooBig,
                              fmt::format("cannot load module {}: its nodes nest more than {} deep",
                                          node.module->name, maxDepth));
        }
        const bool inDatastore = (parent.config || parent.state) && node.kind < Kind::Operation;
        node.config = inDatastore && (source.flags & LYS_CONFIG_W) != 0;
        node.state = node.holdsState = inDatastore && !node.config;
        for (const auto& ext : items(source.exts)) {
            node.extensions.push_back(
                {ext.def->module->name, ext.def->name, orEmpty(ext.argument)});
        }
        if (&owner != &parent) node.conditions = owner.conditions;
        for (const auto* when : items(lysc_node_when(&source))) {
            node.conditions.push_back(
                {compile(node, when->cond, when->prefixes), when->context != &source});
        }
        mirrors_.emplace(&source, &node);
        return node;
    }

    void add(const lysc_node& source, SchemaNode& owner, SchemaNode& parent) {
        auto& node = create(source, owner, parent);
        if (node.kind != Kind::Case) parent.byName.push_back(&node);
        (node.kind >= Kind::Operation ? parent.operations : owner.members).push_back(&node);
        if (node.isData()) {
            for (auto* above = &owner; above != &parent; above = mutableOf(above->owner)) {
                above->children.push_back(&node);
            }
            parent.children.push_back(&node);
        }
        node.mandatory = (source.flags & LYS_MAND_TRUE) != 0;
        if (node.kind == Kind::Operation) {
            auto& twin = create(source, owner, parent);
            node.output = &twin;
            addBody(as<lysc_node_action>(&source).input.node, node);
            addBody(as<lysc_node_action>(&source).output.node, twin);
        } else if (node.kind == Kind::Choice || node.kind == Kind::Case) {
            addAll(lysc_node_child(&source), node, parent);
        } else {
            addBody(source, node);
        }
        addDetails(source, node);
        owner.holdsState |= node.holdsState;
        node.holdsPassword |= node.isPassword() || node.isHashed;
        owner.holdsPassword |= node.holdsPassword;
    }

    void addBody(const lysc_node& source, SchemaNode& node) {
        for (const auto& must : items(lysc_node_musts(&source))) {
            node.musts.push_back({compile(node, must.cond, must.prefixes), orEmpty(must.emsg),
                                  must.eapptag != nullptr ? must.eapptag : "must-violation"});
        }
        addAll(lysc_node_child(&source), node, node);
        addAll(reinterpret_cast<const lysc_node*>(lysc_node_actions(&source)), node, node);
        addAll(reinterpret_cast<const lysc_node*>(lysc_node_notifs(&source)), node, node);
    }

    void addDetails(const lysc_node& source, SchemaNode& node) {
        node.presence = node.kind == Kind::Container && (source.flags & LYS_PRESENCE) != 0;
        node.userOrdered = node.isMultiple() && (source.flags & LYS_ORDBY_USER) != 0;
        if (node.kind == Kind::Choice) {
            if (const auto* chosen = as<lysc_node_choice>(&source).dflt) {
                node.defaultCase = mirrors_.at(&chosen->node);
            }
        } else if (node.kind == Kind::List) {
            const auto& list = as<lysc_node_list>(&source);
            node.minElements = list.min;
            node.maxElements = list.max;
            std::ranges::copy_if(node.children, std::back_inserter(node.keys), &SchemaNode::isKey);
            for (auto* unique : items(list.uniques)) {
                auto& leafs = node.uniques.emplace_back();
                for (const auto* leaf : items(unique)) leafs.push_back(mirrors_.at(&leaf->node));
            }
        } else if (node.kind == Kind::Leaf) {
            const auto& leaf = as<lysc_node_leaf>(&source);
            node.isKey = (source.flags & LYS_KEY) != 0;
            addType(node, *leaf.type);
            if (leaf.dflt != nullptr && !node.isKey) addDefault(node, *leaf.dflt);
        } else if (node.kind == Kind::LeafList) {
            const auto& list = as<lysc_node_leaflist>(&source);
            node.minElements = list.min;
            node.maxElements = list.max;
            addType(node, *list.type);
            for (const auto* value : items(list.dflts)) addDefault(node, *value);
        }
        if (isQualifiedText(node)) node.notation = &qualifiedText;
        node.anyString = node.notation == nullptr && node.types.size() == 1 &&
                         isAnyString(*node.types[0].compiled);
    }

    static bool isAnyString(const lysc_type& type) {
        if (type.basetype == LY_TYPE_LEAFREF)
            return isAnyString(*as<lysc_type_leafref>(&type).realtype);
        return type.plugin->store == lyplg_type_store_string &&
               as<lysc_type_str>(&type).length == nullptr &&
               as<lysc_type_str>(&type).patterns == nullptr;
    }

    /// Looks through leafrefs and unions.
    void noteTraits(SchemaNode& node, const lysc_type& given) const {
        const auto& type = realType(given);
        if (type.basetype == LY_TYPE_UNION) {
            node.isUnion = true;
            for (const auto* member : items(as<lysc_type_union>(&type).types))
                noteTraits(node, *member);
            return;
        }
        plugins_.complete(type);
        node.usesPrefixes |= hasPrefixes(model::kindOf(type));
        node.isHashed |= plugins_.originOf(type) == TypePlugins::Typedef::CryptHash;
        node.isHexadecimal |= plugins_.originOf(type) == TypePlugins::Typedef::Hexadecimal;
    }

    void addType(SchemaNode& node, const lysc_type& type) {
        if (node.types.empty()) noteTraits(node, type);
        if (type.basetype == LY_TYPE_UNION) {
            for (const auto* member : items(as<lysc_type_union>(&type).types))
                addType(node, *member);
            return;
        }
        if (!node.isUnion && orEmpty(type.plugin->id).find("node-instance") != std::string::npos)
            node.notation = &rulePaths;
        auto& member = node.types.emplace_back();
        member.compiled = &type;
        member.name = builtInName(type);
        member.isEnumeration = realType(type).basetype == LY_TYPE_ENUM;
        if (type.basetype == LY_TYPE_LEAFREF) {
            const auto& leafref = as<lysc_type_leafref>(&type);
            member.leafref = compile(node, leafref.path, leafref.prefixes);
            member.requireInstance = leafref.require_instance != 0;
        } else if (type.basetype == LY_TYPE_INST) {
            member.requireInstance = as<lysc_type_instanceid>(&type).require_instance != 0;
        }
    }

    static void addDefault(SchemaNode& node, const lyd_value& stored) {
        const auto* value = &stored;
        while (value->realtype->basetype == LY_TYPE_UNION) value = &value->subvalue->value;
        node.defaults.push_back({lyd_value_get_canonical(node.compiled->module->ctx, value),
                                 model::kindOf(*value->realtype)});
        auto& added = node.defaults.back();
        if (node.isHexadecimal) added = tryParseValue(node, added.text).value_or(added);
    }

    std::shared_ptr<const XPath> compile(const SchemaNode& node, const lyxp_expr* expression,
                                         const lysc_prefix* prefixes) {
        Prefixes scope{&schema_, {}, node.module};
        for (const auto& entry : items(prefixes))
            scope.declared.emplace(orEmpty(entry.prefix), schema_.module(entry.mod->name));
        const auto* text = lyxp_get_expr(expression);
        auto& known = expressions_[{text, node.module, scope.declared}];
        try {
            if (!known) known = std::make_shared<XPath>(text, std::move(scope));
            return known;
        } catch (const base::Error& error) {
            throw base::Error(error.tag,
                              fmt::format("cannot load module {}: {} ({})", node.module->name,
                                          error.message, node.path()));
        }
    }

    /// Finds the target of each leafref, once all nodes exist.
    static void link(SchemaNode& node) {
        std::ranges::stable_sort(node.byName, {}, &SchemaNode::nameRank);
        for (auto& type : node.types) {
            if (!type.leafref) continue;
            const auto targets = targetsOf(*type.leafref, node);
            if (!targets.empty()) type.target = targets[0].atom;
        }
        for (const auto& child : node.owned) link(*child);
    }

    static void noteOutsideReads(SchemaNode& node) {
        for (const auto& child : node.owned) noteOutsideReads(*child);
        if (node.config || node.state) return;
        auto& reads = node.readsDatastore;
        for (auto& must : node.musts)
            reads |= must.readsDatastore = readsDatastore(*must.test, node);
        for (auto& when : node.conditions)
            reads |= when.readsDatastore = readsDatastore(*when.test, contextOf(when, node));
        reads |= std::ranges::any_of(node.types, &MemberType::refersToDatastore);
        for (const auto& child : node.owned) reads |= child->readsDatastore;
    }

    static SchemaNode* mutableOf(const SchemaNode* node) { return const_cast<SchemaNode*>(node); }

    /// libyang drops extension statements inside `deviate`, where annotation modules put them.
    void annotate(const Module& module) {
        const auto& parsed = *module.compiled->parsed;
        const auto resolve =
            [&](std::string_view qualified) -> std::pair<const Module*, std::string_view> {
            const auto colon = qualified.find(':');
            const auto name = qualified.substr(colon + 1);
            for (const auto& import : items(parsed.imports)) {
                if (colon != std::string_view::npos &&
                    qualified.substr(0, colon) == import.prefix) {
                    return {schema_.module(import.name), name};
                }
            }
            return {&module, name};
        };
        for (const auto& deviation : items(parsed.deviations)) {
            const SchemaNode* target = &root_;
            for (const auto& step : base::split(deviation.nodeid, '/')) {
                const auto [stepModule, name] = resolve(base::trim(step));
                if (target != nullptr) target = statementBelow(*target, stepModule, name);
            }
            for (auto* deviate = deviation.deviates; target != nullptr && deviate != nullptr;
                 deviate = deviate->next) {
                for (const auto& ext : items(deviate->exts)) {
                    const auto [extModule, name] = resolve(ext.name);
                    auto& extensions = mutableOf(target)->extensions;
                    extensions.insert(extensions.begin(),
                                      {extModule->name, name, orEmpty(ext.argument)});
                }
            }
        }
    }

    static const SchemaNode* statementBelow(const SchemaNode& owner, const Module* module,
                                            std::string_view name) {
        if (owner.kind == Kind::Operation && owner.output != nullptr) {
            if (name == "input" || name == "output") return name == "input" ? &owner : owner.output;
        }
        for (const auto& node : owner.owned) {
            if (node->module == module && node->name == name) return node.get();
        }
        return nullptr;
    }

    const Schema& schema_;
    SchemaNode& root_;
    TypePlugins plugins_;
    std::uint32_t lastId_ = 0;
    std::unordered_map<const lysc_node*, const SchemaNode*> mirrors_;
    std::map<std::tuple<std::string_view, const Module*, decltype(Prefixes::declared)>,
             std::shared_ptr<const XPath>>
        expressions_;
};

}  // namespace

void mirrorNodes(const Schema& schema, SchemaNode& root) { Mirror(schema, root).run(); }

}  // namespace backplane::model
