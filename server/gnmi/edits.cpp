#include "server/gnmi/edits.hpp"

#include <algorithm>

#include "model/tree/bind.hpp"
#include "server/gnmi/values.hpp"
#include "server/restconf/edit.hpp"

namespace backplane::server::gnmi {
namespace {

using base::Error;
using model::EditOperation;
using model::Element;
using model::Node;
using model::Path;
using model::SchemaNode;

const SchemaNode* childFor(const SchemaNode& parent, const Element& member,
                           std::string_view origin = "") {
    return childNamed(parent, member.tag->isQualified ? member.ns() : "", member.name(), origin);
}

void collect(const Path& pattern, const Node& node, const Permissions& permissions,
             std::vector<Path>& found) {
    const auto depth = node.schema().depth;
    if (depth == pattern.steps.size()) {
        if (node.isExplicit() && permissions.canRead(node)) found.push_back(Path::of(node));
        return;
    }
    const auto& step = pattern.steps[depth];
    if (step.isComplete()) {
        if (const auto* child = node.find(*step.schema, step.values()))
            collect(pattern, *child, permissions, found);
        return;
    }
    for (const auto& child : node.all(*step.schema)) {
        if (step.matches(child)) collect(pattern, child, permissions, found);
    }
}

/// What the paths may remove, with the top-level nodes in place of the root.
std::vector<Path> patternsOf(const Paths& paths, const model::Schema& schema) {
    auto patterns = paths.all;
    if (std::erase(patterns, Path()) != 0) {
        for (const auto* top : schema.root().children) patterns.push_back({{{top}}});
    }
    std::erase_if(patterns,
                  [&](const Path& path) { return !paths.mayEmpty(*path.steps[0].schema); });
    return patterns;
}

}  // namespace

Element& Edits::qualified(const Element& given, const SchemaNode& node) {
    auto& made = elements_.emplace_back(given);
    auto& tag = tags_.emplace_back(*given.tag);
    std::tie(tag.ns, tag.name) = std::tie(node.module->name, node.name);
    made.tag = &tag;
    if (node.kind == model::Kind::Any) return made;
    made.next = nullptr;
    if (node.usesPrefixes && given.syntax() == model::Syntax::String)
        made.setText(texts_.emplace_back(withModule(node, given.text())));
    const auto** link = &made.first;
    for (const auto& member : given.children()) {
        const auto* child = childFor(node, member);
        auto& copy = child != nullptr ? qualified(member, *child) : elements_.emplace_back(member);
        copy.next = nullptr;
        *std::exchange(link, &copy.next) = &copy;
    }
    return made;
}

void Edits::apply(const Path& path, const Element* data, EditOperation operation, bool goesLast) {
    permissions_.guard(path, operation);
    model::Editor(changes_, options_)
        .applyAt(path, data, operation,
                 {goesLast ? model::Where::Last : model::Where::Unspecified});
}

void Edits::removeInstances(const Path& pattern, const std::set<model::Keys>& kept) {
    if (!pattern.target()->config) return;
    std::vector<Path> found;
    collect(pattern, changes_.tree().root, permissions_, found);
    for (const auto& path : found) {
        if (!kept.contains(path.steps.back().values())) apply(path, nullptr, EditOperation::Remove);
    }
}

void Edits::remove(const Paths& paths) {
    const auto& first = paths.all[0];
    const bool isOne =
        paths.all.size() == 1 && !paths.hasWildcard && !paths.isRoot && !first.steps.empty();
    if (isOne && !first.target()->config)
        throw Error(ErrorTag::InvalidValue, "state cannot be deleted").at(first);
    if (isOne && std::ranges::all_of(first.steps, &model::Step::isComplete))
        return apply(first, nullptr, EditOperation::Remove);
    for (const auto& pattern : patternsOf(paths, *changes_.tree().schema)) {
        if (!pattern.target()->isKey || isOne) removeInstances(pattern);
    }
}

void Edits::writeNode(Path path, const Elements& given, EditOperation operation) {
    const auto& node = *path.target();
    const auto& first = *given[0];
    if (!node.config) throw Error(ErrorTag::InvalidValue, "state cannot be set").at(path);
    path.parent().requireComplete();
    if (!node.isMultiple() || path.steps.back().isNarrowed()) {
        path.requireComplete();
        if (given.size() != 1 && node.kind != model::Kind::Any)
            throw Error(ErrorTag::InvalidValue, "the value must be one node, not an array")
                .at(path);
        if (node.kind == model::Kind::List && first.first == nullptr &&
            operation == EditOperation::Replace)
            throw Error(ErrorTag::InvalidValue,
                        "an entry cannot be replaced with nothing; delete it")
                .at(path);
        const restconf::Payload payload(qualified(first, node), path);
        return apply(path, &payload.node(), operation);
    }
    Node root(changes_.tree().schema->root(), nullptr);
    const auto& parent = path.parent().ensure(root);
    std::vector<std::pair<Path, const Element*>> entries;
    std::set<model::Keys> kept;
    for (const auto* item : given) {
        if (item->isEmptyArray()) continue;
        auto& entry = qualified(*item, node);
        tags_.emplace_back(*entry.tag).inArray = true;
        entry.tag = &tags_.back();
        entries.emplace_back(Path::of(*model::bindIdentity(parent, node, entry)), &entry);
        if (!kept.insert(entries.back().first.steps.back().values()).second)
            throw Error(ErrorTag::InvalidValue, "the value gives this entry twice")
                .at(entries.back().first);
    }
    const bool replaces = operation == EditOperation::Replace;
    if (replaces) removeInstances(path, kept);
    for (const auto& [own, entry] : entries)
        apply(own, entry, operation, replaces && node.userOrdered);
}

void Edits::writeTops(const Paths& paths, const Element& object, EditOperation operation) {
    const auto& schema = *changes_.tree().schema;
    if (object.syntax() != model::Syntax::Object || object.inArray())
        throw Error(ErrorTag::InvalidValue, "the root takes an object of top-level nodes");
    std::map<const SchemaNode*, Elements> given;
    for (const auto& member : object.children()) {
        const auto* top = childFor(schema.root(), member, paths.origin);
        if (top == nullptr)
            throw Error(ErrorTag::UnknownElement,
                        "the schema has no top-level node " + base::inQuotes(member.name()));
        given[top].push_back(&member);
    }
    for (const auto& top : patternsOf(paths, schema)) {
        if (operation == EditOperation::Replace && !given.contains(top.target()))
            removeInstances(top);
    }
    for (const auto& [top, members] : given) writeNode({{{top}}}, members, operation);
}

void Edits::write(const Paths& paths, const wire::TypedValue& value, EditOperation operation) {
    const auto& path = paths.all[0];
    if (paths.hasWildcard) throw Error(ErrorTag::InvalidValue, "only a delete may have wildcards");
    const auto& node = paths.isRoot ? changes_.tree().schema->root() : *path.target();
    const auto document =
        model::Document::fromJson("{\"value\":" + jsonOf(value, node) + "}", limits_);
    const auto* first = document.root().first;
    if (first->nextMember() != nullptr)
        throw Error(ErrorTag::InvalidValue, "the value is not one value of JSON");
    if (paths.isRoot) return writeTops(paths, *first, operation);
    // Clients also send the node inside an object, as RESTCONF has it.
    const auto* inner =
        first->syntax() == model::Syntax::Object && !first->inArray() ? first->first : nullptr;
    if (inner != nullptr && inner->nextMember() == nullptr && inner->name() == node.name &&
        node.named(node.name).empty() && node.kind != model::Kind::Any)
        first = inner;
    Elements given;
    for (const auto& item : model::Chain<Element>{first}) given.push_back(&item);
    writeNode(path, given, operation);
    elements_.clear();
    tags_.clear();
    texts_.clear();
}

}  // namespace backplane::server::gnmi
