#include "model/edit/editor.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "base/text.hpp"
#include "model/tree/bind.hpp"

namespace backplane::model {
namespace {

using base::Error;

using namespace std::string_view_literals;

constexpr auto yangNs = "urn:ietf:params:xml:ns:yang:1"sv;
constexpr auto defaultNs = "urn:ietf:params:xml:ns:netconf:default:1.0"sv;

Error badAttribute(const Node& named, std::string attribute, std::string message,
                   std::string tag = "bad-attribute") {
    return Error(std::move(tag), std::move(message))
        .at(pathOf(named))
        .with("bad-attribute", std::move(attribute))
        .with("bad-element", named.schema().name);
}

Error twoCases(const Node& parent, const SchemaNode& one, const SchemaNode& other) {
    return Error("bad-element", fmt::format("cases {} and {} of choice {} are both given; keep one",
                                            one.name, other.name, one.owner->name))
        .at(pathOf(parent))
        .with("bad-element", one.owner->name);
}

Placement placementOf(const Element& element, const Node& named) {
    const auto insert = element.attribute(yangNs, "insert");
    if (!insert) return {};
    const auto where = whereNamed(base::trim(*insert));
    if (!where) throw badAttribute(named, "insert", "insert must be first, last, before or after");
    const auto& schema = named.schema();
    if (*where < Where::Before || !schema.isMultiple()) return {*where};
    const std::string name = schema.kind == Kind::List ? "key" : "value";
    const auto anchor = element.attribute(yangNs, name);
    if (!anchor) {
        throw badAttribute(named, name,
                           fmt::format("insert {} needs the attribute {}", *insert, name),
                           "missing-attribute");
    }
    try {
        if (schema.kind == Kind::LeafList)
            return {*where, {parseValue(schema, *anchor, &element).text}};
        const auto step = Path::parseKeys(schema, *anchor, &element);
        if (step.isComplete()) return {*where, step.values()};
    } catch (const Error& error) {
        throw badAttribute(named, name, error.message);
    }
    throw badAttribute(named, name, "the attribute must give every key of " + schema.name);
}

bool removes(EditOperation operation) {
    return operation == EditOperation::Delete || operation == EditOperation::Remove;
}

void requireConfig(const Node& parent, const SchemaNode& schema) {
    if (schema.config) return;
    throw Error("invalid-value", schema.name + " is not configuration, so it cannot be edited")
        .at(pathOf(parent, schema))
        .with("bad-element", schema.name);
}

void refuseAttributes(const Node& parent, const SchemaNode& schema, const Element& element) {
    for (const auto& attribute : Chain<Attribute>{element.attributes()}) {
        if (attribute.name != "operation" && attribute.name != "insert") continue;
        throw badAttribute(Node(schema, &parent), std::string(attribute.name),
                           fmt::format("only NETCONF takes the attribute {}", attribute.name),
                           "unknown-attribute");
    }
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

std::optional<EditOperation> editOperationNamed(std::string_view name) {
    constexpr std::array names{"merge"sv,  "replace"sv, "create"sv,
                               "delete"sv, "remove"sv,  "none"sv};
    const auto* found = std::ranges::find(names, name);
    return found != names.end() ? std::optional(EditOperation(found - names.begin()))
                                : std::nullopt;
}

std::optional<Where> whereNamed(std::string_view name) {
    constexpr std::array names{"first"sv, "last"sv, "before"sv, "after"sv};
    const auto* found = std::ranges::find(names, name);
    return found != names.end() ? std::optional(Where(found - names.begin() + 1)) : std::nullopt;
}

void requireOneCase(const Node& node) { requireOneCaseIn(node, node.schema()); }

NodePtr Editor::identify(const Node& parent, const SchemaNode& schema, const Element& element,
                         EditOperation operation) {
    if (options_.trusted || !schema.isPassword() || !schema.isTerminal())
        return bindIdentity(parent, schema, element);
    const auto* stored = passwords_.at(element);
    if (stored != nullptr && isMask(schema, element) && !removes(operation))
        return std::make_unique<Node>(schema, &parent, *stored);
    if (options_.guardPassword && !removes(operation))
        options_.guardPassword(Node(schema, &parent), stored != nullptr);
    if (!isMask(schema, element)) return bindIdentity(parent, schema, element);
    throw Error("invalid-value", fmt::format("{} is the mask that reads show, and no password is "
                                             "stored for it to stand for; give the real one",
                                             passwordMask))
        .at(pathOf(parent, schema));
}

void Editor::apply(const Element& config, EditOperation defaultOperation) {
    if (!options_.trusted) passwords_.note(&changes_.tree().root, config);
    if (defaultOperation == EditOperation::Replace) {
        replaceAll(config);
    } else {
        editChildren(changes_.tree().root, config, defaultOperation);
    }
    switchCases();
}

void Editor::replaceAll(const Element& config) {
    auto& root = changes_.tree().root;
    // A top-level node with an operation of its own still acts on what is there.
    std::set<const SchemaNode*> kept;
    for (const auto& child : config.children()) {
        const auto operation = child.attribute(netconfNs, "operation");
        if (operation && base::trim(*operation) != "replace")
            kept.insert(&resolveElement(root, child));
    }
    std::vector<Node*> old;
    forEachChild(root, [&](Node& child) { old.push_back(&child); });
    for (auto* node : old) {
        if (!kept.contains(&node->schema())) changes_.detach(*node);
    }
    editChildren(root, config, EditOperation::Replace);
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
    if (options_.refusesAttributes && data != nullptr) refuseAttributes(*parent, schema, *data);
    auto named = data != nullptr ? identify(*parent, schema, *data, operation)
                                 : Node::withKeys(schema, parent, step.values());
    if (!step.matches(*named) ||
        (schema.isKey &&
         (removes(operation) || named->value() != parent->first(schema)->value()))) {
        throw Error(
            "invalid-value",
            "the keys of an entry cannot be changed or deleted, and must be those in the path")
            .at(target.text());
    }
    if (data == nullptr && !removes(operation) && schema.kind == Kind::Leaf) {
        throw Error("missing-element", "the edit has no value for " + schema.name)
            .at(target.text());
    }
    if (!schema.isKey || operation == EditOperation::Create)
        edit(*parent, std::move(named), {data, operation, placement});
    switchCases();
}

void Editor::editChildren(Node& parent, const Element& element, EditOperation inherited) {
    for (const auto& child : element.children()) {
        const auto depth = building_;
        try {
            editElement(parent, child, inherited);
        } catch (Error& error) {
            building_ = depth;
            if (error.line == 0) error.line = child.line;
            base::raise(options_.report, std::move(error));
        }
    }
}

void Editor::editElement(Node& parent, const Element& element, EditOperation inherited) {
    const auto& schema = resolveElement(parent, element);
    if (schema.isKey && element.attributes() == nullptr) return;
    requireConfig(parent, schema);
    if (options_.refusesAttributes) refuseAttributes(parent, schema, element);
    // Ignoring such an attribute would turn a delete into a merge.
    for (const auto& attribute : Chain<Attribute>{element.attributes()}) {
        const auto wanted = attribute.name == "operation" ? netconfNs
                            : attribute.name == "insert"  ? yangNs
                                                          : attribute.ns;
        if (attribute.ns.empty() || attribute.ns == wanted) continue;
        throw badAttribute(Node(schema, &parent), std::string(attribute.name),
                           fmt::format("{} belongs in namespace {}", attribute.name, wanted),
                           "unknown-attribute");
    }
    auto operation = inherited;
    if (const auto name = element.attribute(netconfNs, "operation")) {
        const auto parsed = editOperationNamed(base::trim(*name));
        if (!parsed || parsed == EditOperation::None || (schema.isKey && removes(*parsed))) {
            throw badAttribute(Node(schema, &parent), "operation",
                               schema.isKey
                                   ? "a key goes only with its entry"
                                   : "operation must be merge, replace, create, delete or remove");
        }
        operation = *parsed;
    }
    if (schema.isKey) return;
    const bool needsValue = !removes(operation) && operation != EditOperation::None;
    auto named = schema.isTerminal() && !schema.isMultiple() && !needsValue
                     ? std::make_unique<Node>(schema, &parent)
                     : identify(parent, schema, element, operation);
    const auto placement =
        element.attributes() != nullptr ? placementOf(element, *named) : Placement();
    // RFC 6243 section 4.5.2: this attribute returns a node to its default.
    if (const auto reset = element.attribute(defaultNs, "default");
        reset == "true" || reset == "1") {
        if (!needsValue)
            throw Error("invalid-value", "the attribute default goes with create, merge or replace")
                .at(pathOf(*named));
        if (std::ranges::count(schema.defaults, named->value(), &Value::text) == 0) {
            throw Error("invalid-value", "the value is marked as default but is not the default")
                .at(pathOf(*named));
        }
        const auto* existing = parent.findSame(*named);
        if (operation != EditOperation::Create || existing == nullptr || !existing->isExplicit())
            operation = EditOperation::Remove;
    }
    edit(parent, std::move(named), {&element, operation, placement});
}

void Editor::edit(Node& parent, NodePtr named, const Request& request) {
    const auto& schema = named->schema();
    auto* existing = parent.findSame(*named);
    const auto operation = request.operation;
    // Asked only where it matters, since for a container the answer depends on all its children.
    const auto exists = [&] { return existing != nullptr && existing->isExplicit(); };
    if (options_.guard && building_ == 0) options_.guard(*named, operation);
    if (operation == EditOperation::Create && exists()) {
        throw Error("data-exists", schema.name + " exists already, so it cannot be created")
            .at(pathOf(*named));
    }
    const bool isLevel =
        operation == EditOperation::None && !schema.isTerminal() && !schema.isStructural();
    if ((operation == EditOperation::Delete || isLevel) && !exists()) {
        throw Error("data-missing", schema.name + " does not exist").at(pathOf(*named));
    }
    if (removes(operation)) {
        if (exists()) unlink(*existing);
    } else if (operation != EditOperation::None || !schema.isTerminal()) {
        write(parent, std::move(named), existing, request);
    }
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
    const bool isPlaced = request.placement.where != Where::Unspecified;
    auto* before = isPlaced ? successor(parent, *named, request.placement) : existing;
    const bool stays =
        existing != nullptr &&
        (schema.isTerminal() ? !existing->isDefault() && existing->value() == named->value()
                             : request.operation != EditOperation::Replace);
    const auto fill = [&](Node& node) {
        if (schema.isTerminal() || request.element == nullptr) return;
        editChildren(
            node, *request.element,
            request.operation == EditOperation::Create ? EditOperation::Merge : request.operation);
    };
    if (stays) {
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
    if (existing != nullptr && building_ != 0 && schema.kind == Kind::Leaf &&
        !existing->isDefault()) {
        throw Error("bad-element", schema.name + " is given twice, with different values")
            .at(pathOf(*named))
            .with("bad-element", schema.name);
    }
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
                           schema.name + " is not ordered by the user, so insert does not apply");
    }
    if (placement.where < Where::Before)
        return placement.where == Where::First ? parent.first(schema) : nullptr;
    if (options_.guard && building_ == 0)
        options_.guard(*Node::withKeys(schema, &parent, placement.anchor), EditOperation::Merge);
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
