#include "model/edit/editor.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "base/text.hpp"
#include "model/edit/legacy.hpp"
#include "model/schema/password_hash.hpp"
#include "model/tree/bind.hpp"

namespace backplane::model {
namespace {

using base::Error;

Error twoCases(const Node& parent, const SchemaNode& one, const SchemaNode& other) {
    return Error(ErrorTag::BadElement,
                 fmt::format("cases {} and {} of choice {} are both given; keep one", one.name,
                             other.name, one.owner->name))
        .at(Path::of(parent))
        .with("bad-element", one.owner->name);
}

Error givenTwice(const Node& named, std::string_view how) {
    return Error(ErrorTag::BadElement, fmt::format("{} is given twice{}", named.schema().name, how))
        .at(Path::shown(named))
        .with("bad-element", named.schema().name);
}

/// RFC 6243 section 4.5.2: the tag returns a node to its default.
EditOperation resetting(const Node& named, const Node* existing, EditOperation operation) {
    if (removes(operation) || operation == EditOperation::None)
        throw Error(ErrorTag::InvalidValue,
                    "the attribute default goes with create, merge or replace")
            .at(Path::of(named));
    if (std::ranges::count(named.schema().defaults, named.value(), &Value::text) == 0) {
        throw Error(ErrorTag::InvalidValue, "the value is marked as default but is not the default")
            .at(Path::of(named));
    }
    return operation == EditOperation::Create && existing != nullptr && existing->isExplicit()
               ? operation
               : EditOperation::Remove;
}

void requireConfig(const Node& parent, const SchemaNode& schema) {
    if (schema.config) return;
    throw Error(ErrorTag::InvalidValue,
                schema.name + " is not configuration, so it cannot be edited")
        .at(Path::of(parent, schema))
        .with("bad-element", schema.name);
}

void requireOneCaseIn(const Node& node, const SchemaNode& owner) {
    for (const auto* choice : owner.members) {
        if (choice->kind != Kind::Choice) continue;
        const SchemaNode* chosen = nullptr;
        for (const auto* branch : choice->members) {
            if (!hasWrittenNodes(node, *branch)) continue;
            if (chosen != nullptr) throw twoCases(node, *chosen, *branch);
            chosen = branch;
        }
        if (chosen != nullptr) requireOneCaseIn(node, *chosen);
    }
}

}  // namespace

void requireOneCase(const Node& node) { requireOneCaseIn(node, node.schema()); }

NodePtr Editor::identify(const Node& parent, const SchemaNode& schema, const Element& element,
                         EditOperation operation) {
    const bool isSecret = isMask(schema, element) || isClearText(schema, element.text());
    if (options_.trusted || !schema.isTerminal() || (!isSecret && !schema.isPassword()))
        return bindIdentity(parent, schema, element);
    if (!removes(operation)) return identifyPassword(parent, schema, element);
    if (!isSecret) return bindIdentity(parent, schema, element);
    throw Error(ErrorTag::InvalidValue, "name the entry to delete by the value that is stored")
        .at(Path::of(parent, schema));
}

NodePtr Editor::identifyPassword(const Node& parent, const SchemaNode& schema,
                                 const Element& element) {
    const auto* stored = passwords_.at(element);
    if (stored != nullptr && isMask(schema, element))
        return std::make_unique<Node>(schema, &parent, *stored);
    if (options_.guardPassword) options_.guardPassword(Node(schema, &parent), stored != nullptr);
    if (isMask(schema, element)) {
        throw Error(ErrorTag::InvalidValue,
                    fmt::format("{} is the mask that reads show, and no password is stored for it "
                                "to stand for; give the real one",
                                passwordMask))
            .at(Path::of(parent, schema));
    }
    auto named = bindIdentity(parent, schema, element);
    try {
        if (!isClearText(schema, named->value())) return named;
        for (const auto& entry : parent.all(schema)) {
            if (schema.isMultiple() && isHashOf(entry.value(), named->value()))
                return std::make_unique<Node>(schema, &parent, entry.typedValue());
        }
        return std::make_unique<Node>(
            schema, &parent,
            hashPassword(schema, named->value(), stored != nullptr ? stored->text : ""));
    } catch (Error& error) {
        throw std::move(error).at(Path::of(parent, schema));
    }
}

/// Holds a new node, or its keys, to what no type can say.
void Editor::checkValues(const Node& named) {
    const auto& schema = named.schema();
    for (const auto* key : schema.keys) checkValues(*named.first(*key));
    if (isClearText(schema, named.value())) {
        throw Error(ErrorTag::InvalidValue,
                    schema.name + " names its entry, so it takes only a hash")
            .at(Path::of(*named.parent()->parent(), *schema.parent));
    }
    if (options_.takesLegacy) return;
    const auto* twin = keptTwinOf(named);
    const bool isReference =
        hasPrefixes(named.valueKind()) ||
        std::ranges::any_of(schema.types, [](const auto& type) { return type.leafref != nullptr; });
    if (twin == nullptr && (isReference || !isLegacy(named))) return;
    const auto path = Path::of(named);
    changes_.seek(start_);
    const auto* stored = path.find(changes_.tree().root);
    changes_.seek(changes_.size());
    if (stored != nullptr && stored->value() == named.value()) return;
    if (twin != nullptr) {
        throw Error(ErrorTag::DataExists, "an earlier release stored this entry as " +
                                              shownPathOf(*twin) +
                                              "; name it so, or delete it first")
            .at(path);
    }
    throw Error(ErrorTag::InvalidValue,
                fmt::format("{} stays only where an earlier release stored it; {}",
                            base::inQuotes(named.value()),
                            schema.isHexadecimal ? "write it in lower case" : "it is no date"))
        .at(path);
}

void Editor::apply(const Element& config, EditOperation defaultOperation) {
    if (!options_.trusted) {
        refuseOperations(config);
        passwords_.note(&changes_.tree().root, config);
    }
    if (options_.isWhole || defaultOperation == EditOperation::Replace) {
        replaceAll(config);
    } else {
        editChildren(changes_.tree().root, {&config, defaultOperation});
    }
    switchCases();
}

void Editor::replaceAll(const Element& config) {
    auto& root = changes_.tree().root;
    // In an edit, a top-level node with an operation of its own still acts on what is there.
    std::set<const SchemaNode*> kept;
    for (const auto& child : config.children()) {
        const auto operation = child.attribute(netconfNs, "operation");
        if (!options_.isWhole && operation && base::trim(*operation) != "replace")
            kept.insert(&resolveElement(root, child));
    }
    std::vector<Node*> old;
    forEachChild(root, [&](Node& child) { old.push_back(&child); });
    for (auto* node : old) {
        if (!kept.contains(&node->schema())) changes_.detach(*node);
    }
    editChildren(root, {&config, EditOperation::Replace});
}

void Editor::applyAt(const Path& target, const Element* data, EditOperation operation,
                     const Placement& placement) {
    target.requireComplete();
    if (target.steps.empty()) {
        const Element nothing;
        apply(data != nullptr ? *data : nothing,
              removes(operation) ? EditOperation::Replace : operation);
        return;
    }
    auto* parent = &changes_.tree().root;
    if (data != nullptr && !options_.trusted) passwords_.note(target.find(*parent), *data);
    std::vector<NodePtr> absent;
    for (const auto& step : target.parent().steps) {
        requireConfig(*parent, *step.schema);
        auto* node = parent->find(*step.schema, step.values());
        if (node == nullptr) {
            auto made = Node::withKeys(*step.schema, parent, step.values());
            if (!removes(operation)) checkValues(*made);
            made->addPlainDefaults();
            node = removes(operation) ? absent.emplace_back(std::move(made)).get()
                                      : &link(std::move(made), nullptr);
        }
        if (!removes(operation)) noteCase(*node);
        parent = node;
    }
    const auto& step = target.steps.back();
    const auto& schema = *step.schema;
    requireConfig(*parent, schema);
    if (data != nullptr) checkAttributes(*parent, schema, *data, !options_.refusesAttributes);
    auto named = data != nullptr ? identify(*parent, schema, *data, operation)
                                 : Node::withKeys(schema, parent, step.values());
    if (!step.matches(*named) ||
        (schema.isKey &&
         (removes(operation) || named->value() != parent->first(schema)->value()))) {
        throw Error(
            ErrorTag::InvalidValue,
            "the keys of an entry cannot be changed or deleted, and must be those in the path")
            .at(target);
    }
    if (data == nullptr && !removes(operation) && schema.kind == Kind::Leaf) {
        throw Error(ErrorTag::MissingElement, "the edit has no value for " + schema.name)
            .at(target);
    }
    if (!schema.isKey || operation == EditOperation::Create)
        edit(*parent, std::move(named), {data, operation, placement});
    switchCases();
}

void Editor::editChildren(Node& parent, const Request& above) {
    for (const auto& child : above.element->children()) {
        const auto depth = building_;
        try {
            editElement(parent, child, above);
        } catch (Error& error) {
            building_ = depth;
            if (error.line == 0) error.line = child.line;
            base::raise(options_.report, std::move(error));
        }
    }
}

void Editor::editElement(Node& parent, const Element& element, const Request& above) {
    const auto& schema = resolveElement(parent, element);
    const bool hasAttributes = element.attributes() != nullptr;
    if (schema.isKey && !hasAttributes) return;
    requireConfig(parent, schema);
    if (hasAttributes) checkAttributes(parent, schema, element, !options_.refusesAttributes);
    const auto own = hasAttributes ? operationOf(parent, schema, element) : std::nullopt;
    if (schema.isKey || isNoInstance(schema, element)) return;
    const bool isCreated = above.operation == EditOperation::Create;
    Request request{&element, own.value_or(isCreated ? EditOperation::Merge : above.operation)};
    request.isInNewContent =
        !options_.trusted && !removes(request.operation) &&
        (options_.isWhole || (!own && (above.isInNewContent || isCreated ||
                                       above.operation == EditOperation::Replace)));
    const bool needsValue = !removes(request.operation) && request.operation != EditOperation::None;
    auto named = schema.isTerminal() && !schema.isMultiple() && !needsValue
                     ? std::make_unique<Node>(schema, &parent)
                     : identify(parent, schema, element, request.operation);
    if (hasAttributes) request.placement = placementOf(element, *named);
    edit(parent, std::move(named), std::move(request));
}

void Editor::edit(Node& parent, NodePtr named, Request request) {
    const auto& schema = named->schema();
    auto* existing = parent.findSame(*named);
    auto& operation = request.operation;
    const auto* element = request.element;
    if (element != nullptr && element->attributes() != nullptr && isTaggedAsDefault(*element))
        operation = resetting(*named, existing, operation);
    // Asked only where it matters, since for a container the answer depends on all its children.
    const auto exists = [&] { return existing != nullptr && existing->isExplicit(); };
    if (options_.guard && building_ == 0) options_.guard(*named, operation);
    // Two parts of one container lose nothing when they are joined.
    if (request.isInNewContent && exists()) {
        if (schema.isMultiple()) throw givenTwice(*named, "");
        if (!existing->hasSameValue(*named)) throw givenTwice(*named, ", with different values");
        operation = EditOperation::Merge;
    }
    if (operation == EditOperation::Create && exists()) {
        throw Error(ErrorTag::DataExists, schema.name + " exists already, so it cannot be created")
            .at(Path::of(*named));
    }
    const bool isLevel =
        operation == EditOperation::None && !schema.isTerminal() && !schema.isStructural();
    if ((operation == EditOperation::Delete || isLevel) && !exists()) {
        throw Error(ErrorTag::DataMissing, schema.name + " does not exist").at(Path::of(*named));
    }
    if (removes(operation)) {
        if (exists()) unlink(*existing);
    } else if (operation != EditOperation::None || !schema.isTerminal()) {
        write(parent, std::move(named), existing, request);
    }
}

/// False for a node that only leads to the nodes that the edit is about.
bool Editor::isItsOwnEdit(const Request& request, const SchemaNode& schema) {
    if (request.operation == EditOperation::None || schema.isStructural()) return false;
    const auto* beyondKeys = request.element != nullptr ? request.element->first : nullptr;
    for (auto keys = schema.keys.size(); keys != 0 && beyondKeys != nullptr; --keys)
        beyondKeys = beyondKeys->next;
    return schema.isTerminal() || beyondKeys == nullptr;
}

void Editor::write(Node& parent, NodePtr named, Node* existing, const Request& request) {
    const auto& schema = named->schema();
    if (auto* entry = schema.kind == Kind::LeafList && !schema.defaults.empty()
                          ? parent.first(schema)
                          : nullptr;
        entry != nullptr && entry->isDefault()) {
        while (entry != nullptr) unlink(*std::exchange(entry, entry->next()));
        existing = nullptr;
    }
    const bool isKnownEntry = schema.kind == Kind::LeafList && existing != nullptr &&
                              request.operation != EditOperation::Replace;
    if (isKnownEntry && request.element != nullptr && request.element->isJson() &&
        !existing->hasSameValue(*named))
        throw givenTwice(*named, ": two entries cannot differ by their type alone");
    const bool isPlaced = request.placement.where != Where::Unspecified;
    auto* before = isPlaced ? successor(parent, *named, request.placement) : existing;
    const bool stays = existing != nullptr &&
                       (schema.isTerminal() ? isKnownEntry || (!existing->isDefault() &&
                                                               existing->hasSameValue(*named))
                                            : request.operation != EditOperation::Replace);
    const auto fill = [&](Node& node) {
        if (!schema.isTerminal() && request.element != nullptr) editChildren(node, request);
    };
    if (stays) {
        if (!options_.trusted && building_ == 0 && isItsOwnEdit(request, schema)) {
            changes_.noteRepeated(*existing);
            ++links_;
        }
        if (isPlaced && building_ == 0) changes_.move(*existing, before);
        if (isPlaced && building_ != 0 && before != existing)
            parent.insert(parent.remove(*existing), before);
        const auto linked = links_;
        fill(*existing);
        const bool isWritten = request.operation != EditOperation::None || links_ != linked;
        if (isWritten && schema.owner->kind == Kind::Case && existing->isExplicit())
            noteCase(*existing);
        return;
    }
    if (existing != nullptr && building_ != 0 && schema.isTerminal() && !existing->isDefault())
        throw givenTwice(*named, ", with different values");
    if (!options_.trusted) checkValues(*named);
    ++building_;
    fill(*named);
    --building_;
    requireOneCase(*named);
    if (existing == nullptr && !named->isExplicit()) return;
    named->addPlainDefaults();
    const auto& node = link(std::move(named), before);
    if (existing != nullptr) unlink(*existing);
    if (schema.owner->kind == Kind::Case && node.isExplicit()) noteCase(node);
}

Node* Editor::successor(const Node& parent, const Node& named, const Placement& placement) const {
    const auto& schema = named.schema();
    if (!schema.userOrdered && !options_.trusted) {
        throw badAttribute(named, "insert",
                           schema.name + " is not ordered by the user, so insert does not apply",
                           ErrorTag::UnknownAttribute);
    }
    if (placement.where < Where::Before)
        return placement.where == Where::First ? parent.first(schema) : nullptr;
    if (options_.guard && building_ == 0)
        options_.guard(*Node::withKeys(schema, &parent, placement.anchor), EditOperation::None);
    auto* anchor = parent.find(schema, placement.anchor);
    if (anchor != nullptr) return placement.where == Where::Before ? anchor : anchor->next();
    if (options_.trusted) return nullptr;
    // RFC 7950 section 15.7.
    throw badAttribute(named, schema.kind == Kind::List ? "key" : "value",
                       fmt::format("there is no {} {} to insert beside", schema.name,
                                   base::inQuotes(base::join(placement.anchor, " "))))
        .app("missing-instance");
}

Node& Editor::link(NodePtr node, Node* before) {
    auto& parent = *node->parent();
    if (node->isExplicit()) ++links_;
    return building_ != 0 ? parent.insert(std::move(node), before)
                          : changes_.attach(std::move(node), before);
}

void Editor::unlink(Node& node) {
    if (building_ != 0) {
        node.parent()->remove(node);
    } else {
        changes_.detach(node);
    }
}

void Editor::noteCase(const Node& node) {
    if (building_ != 0) return;
    for (const auto* branch = node.schema().owner; branch->kind == Kind::Case;
         branch = branch->owner->owner) {
        writtenCases_.emplace(node.parent(), branch);
    }
}

// RFC 7950 section 7.9. This comes last, so that an edit may also delete the old case itself.
void Editor::switchCases() {
    const auto written = std::exchange(writtenCases_, {});
    for (const auto& [parent, branch] : written) {
        if (!parent->isAttached() || !hasWrittenNodes(*parent, *branch)) continue;
        for (const auto* other : branch->owner->members) {
            if (other == branch) continue;
            if (written.contains({parent, other}) && hasWrittenNodes(*parent, *other)) {
                base::raise(options_.report, twoCases(*parent, *branch, *other));
            }
            for (const auto* child : other->children) changes_.detachAll(*parent, *child);
        }
    }
}

}  // namespace backplane::model
