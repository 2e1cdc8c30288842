#include "server/gnmi/paths.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "model/schema/describe.hpp"

namespace backplane::server::gnmi {
namespace {

using base::Error;
using model::SchemaNode;

constexpr std::size_t maxElements = 128;
constexpr std::size_t maxPaths = 10'000;

bool isOfOrigin(const SchemaNode& top, std::string_view origin) {
    return origin == "openconfig" ? top.module->name.starts_with("openconfig-")
                                  : top.module->name == origin;
}

std::pair<std::string_view, std::string_view> partsOf(std::string_view name) {
    const auto colon = name.find(':');
    return {name.substr(0, colon == name.npos ? 0 : colon), name.substr(colon + 1)};
}

class Resolver {
public:
    Resolver(const model::Schema& schema, std::vector<const wire::PathElem*> elements, Paths& paths)
        : elements_(std::move(elements)),
          paths_(paths),
          isOfModule_(schema.module(paths.origin) != nullptr) {}

    /// After a wildcard, what does not fit is no error.
    void visit(const SchemaNode& node, std::size_t index, bool mayMiss) {
        base::breatheOrGiveUp();
        if (index == elements_.size()) return found();
        const auto& element = *elements_[index];
        if (element.name() == "...") {
            if (!element.key().empty()) throw Error(ErrorTag::InvalidValue, "... takes no keys");
            paths_.hasWildcard = true;
            if (index + 1 == elements_.size()) return found();
            if (!searched_.emplace(&node, index).second) return;
            visit(node, index + 1, true);
            for (const auto* child : node.children)
                enter(*child, wire::PathElem::default_instance(), index, true);
            return;
        }
        const auto [qualifier, name] = partsOf(element.name());
        if (name == "*" || mayMiss) {
            paths_.hasWildcard = true;
            for (const auto* child : node.children) {
                if ((name == "*" || name == child->name) &&
                    (qualifier.empty() || child->module->name == qualifier))
                    enter(*child, element, index + 1, true);
            }
            return;
        }
        if (name.empty()) throw Error(ErrorTag::InvalidValue, "an element of a path has no name");
        const auto* child = childNamed(node, qualifier, name, paths_.origin);
        if (child == nullptr)
            throw Error(
                ErrorTag::UnknownElement,
                fmt::format("the schema has no node {} {}{}", base::inQuotes(element.name()),
                            node.parent != nullptr ? "in " + node.path()
                            : isOfModule_          ? "in " + paths_.origin
                                                   : "at the top level",
                            model::suggestChild(node, name)));
        if (!qualifier.empty()) paths_.qualified.insert(child);
        enter(*child, element, index + 1, false);
    }

private:
    void enter(const SchemaNode& node, const wire::PathElem& element, std::size_t index,
               bool mayMiss) {
        if (node.depth == 1 && isOfModule_ && mayMiss && !isOfOrigin(node, paths_.origin)) return;
        model::Step step{&node};
        step.keys.resize(node.kind == model::Kind::LeafList ? 1 : node.keys.size());
        try {
            for (const auto& given : element.key()) {
                const auto key =
                    std::ranges::find(node.keys, partsOf(given.first).second, &SchemaNode::name);
                if (key == node.keys.end())
                    throw Error(ErrorTag::InvalidValue,
                                "it has no key " + base::inQuotes(given.first));
                paths_.hasWildcard |= given.second == "*";
                if (given.second != "*")
                    step.keys[std::size_t(key - node.keys.begin())] =
                        model::parseValue(**key, withModule(**key, given.second)).text;
            }
        } catch (const Error& error) {
            if (mayMiss) return;
            throw Error(ErrorTag::InvalidValue, node.path() + ": " + error.message);
        }
        path_.steps.push_back(std::move(step));
        visit(node, index, mayMiss);
        path_.steps.pop_back();
    }

    void found() {
        if (paths_.all.size() == maxPaths)
            throw Error(
                ErrorTag::TooBig,
                fmt::format("a request may name {} paths, with what its wildcards stand for",
                            maxPaths));
        paths_.all.push_back(path_);
    }

    std::vector<const wire::PathElem*> elements_;
    Paths& paths_;
    bool isOfModule_;
    model::Path path_;
    std::set<std::pair<const SchemaNode*, std::size_t>> searched_;
};

}  // namespace

const SchemaNode* childNamed(const SchemaNode& parent, std::string_view qualifier,
                             std::string_view name, std::string_view origin) {
    std::vector<const SchemaNode*> fitting;
    std::ranges::copy_if(
        parent.named(name), std::back_inserter(fitting), [&](const SchemaNode* node) {
            return node->isData() &&
                   (qualifier.empty() ||
                    node->module == node->module->schema->moduleByQualifier(qualifier));
        });
    const auto isForeign = [&](const SchemaNode* node) { return !isOfOrigin(*node, origin); };
    // A client may say openconfig by habit, so that origin only breaks ties.
    if (parent.parent == nullptr && qualifier.empty() && !fitting.empty() &&
        (fitting[0]->module->schema->module(origin) != nullptr ||
         !std::ranges::all_of(fitting, isForeign)))
        std::erase_if(fitting, isForeign);
    if (fitting.size() < 2) return fitting.empty() ? nullptr : fitting[0];
    if (const auto* usual = parent.child(nullptr, name); std::ranges::count(fitting, usual) != 0)
        return usual;
    std::vector<std::string> choices;
    choices.reserve(fitting.size());
    for (const auto* node : fitting) choices.push_back(node->module->name + ":" + node->name);
    throw Error(ErrorTag::InvalidValue,
                fmt::format("{} is ambiguous; write one of {}", base::inQuotes(name),
                            base::join(choices, ", ")));
}

const model::MemberType& realType(const model::MemberType& type) {
    return type.target != nullptr && type.target->types.size() == 1
               ? realType(type.target->types[0])
               : type;
}

std::string withModule(const SchemaNode& leaf, std::string_view value) {
    std::set<std::string> fitting;
    for (const auto& member : leaf.types) {
        const auto& type = realType(member);
        if (type.name != "identityref" || value.find(':') != value.npos) continue;
        for (const auto& identity : leaf.module->schema->identitiesOf(type)) {
            if (partsOf(identity).second == value) fitting.insert(identity);
        }
    }
    return fitting.size() == 1 ? *fitting.begin() : std::string(value);
}

void Paths::add(const model::Schema& schema, const wire::Path& prefix, const wire::Path& path) {
    origin = prefix.origin().empty() ? path.origin() : prefix.origin();
    if (!path.origin().empty() && path.origin() != origin)
        throw Error(ErrorTag::InvalidValue, "the prefix and the path give two origins");
    if (!origin.empty() && origin != "openconfig" && origin != "rfc7951" &&
        schema.module(origin) == nullptr)
        throw Error(ErrorTag::OperationNotSupported,
                    fmt::format("the origin {} is not openconfig, rfc7951 or the name of a module",
                                base::inQuotes(origin)));
    std::vector<const wire::PathElem*> elements;
    for (const auto* part : {&prefix, &path}) {
        if (part->elem().empty() && !part->element().empty())
            throw Error(ErrorTag::OperationNotSupported,
                        "write a path with elem, not with element");
        for (const auto& element : part->elem()) elements.push_back(&element);
    }
    if (elements.size() > maxElements)
        throw Error(ErrorTag::TooBig, fmt::format("a path may have {} elements", maxElements));
    isRoot = elements.empty();
    namesTop = !isRoot && elements[0]->name() != "..." && elements[0]->name() != "*";
    const auto known = all.size();
    for (const auto* top : schema.root().children) {
        if (isRoot && isOfOrigin(*top, origin)) {
            all.push_back(
                {{{top, decltype(model::Step::keys)(
                            top->kind == model::Kind::LeafList ? 1 : top->keys.size())}}});
        }
    }
    if (all.size() == known && (!isRoot || schema.module(origin) == nullptr))
        Resolver(schema, std::move(elements), *this).visit(schema.root(), 0, false);
    if (all.size() == known)
        throw Error(ErrorTag::UnknownElement, "no node of the schema fits a path");
}

bool Paths::mayEmpty(const SchemaNode& top) const {
    return namesTop ||
           (origin.empty() || origin == "rfc7951" ? top.module->name != "ietf-netconf-acm"
                                                  : isOfOrigin(top, origin));
}

bool Paths::cover(const model::Node& node) const {
    return std::ranges::any_of(all, [&](const model::Path& path) { return path.covers(node); });
}

std::string Paths::nameOf(const SchemaNode& node) const {
    const bool isPlain = node.parent->child(nullptr, node.name) == &node ||
                         (node.depth == 1 && isOfOrigin(node, origin));
    return isPlain && !qualified.contains(&node) ? node.name : node.module->name + ":" + node.name;
}

model::Visible narrowing(const Paths& paths,
                         const google::protobuf::RepeatedPtrField<wire::ModelData>& models,
                         const Extensions& extensions) {
    const auto* extension = extensionOf(extensions, gnmi_ext::Extension::kDepth);
    const auto levels = extension != nullptr ? extension->depth().level() : 0;
    if (levels == 0 && models.empty()) return nullptr;
    std::set<std::string> names;
    for (const auto& used : models) names.insert(used.name());
    std::set<const SchemaNode*> targets;
    for (const auto& path : paths.all) targets.insert(path.target());
    return [levels, names, targets](const model::Node& instance) {
        const auto& node = instance.schema();
        const auto reaches = [&](const SchemaNode* target) {
            if (target != nullptr && !target->contains(node)) return node.contains(*target);
            const auto below = node.depth - (target != nullptr ? target->depth : 0);
            return below < levels || (below == levels && node.isTerminal());
        };
        return node.isKey || ((names.empty() || names.contains(node.module->name)) &&
                              (levels == 0 || std::ranges::any_of(targets, reaches)));
    };
}

}  // namespace backplane::server::gnmi
