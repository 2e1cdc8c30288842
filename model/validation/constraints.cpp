#include "model/validation/constraints.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <unordered_map>

#include "base/text.hpp"
#include "model/edit/editor.hpp"
#include "model/edit/settle.hpp"
#include "model/tree/path.hpp"

namespace backplane::model {
namespace {

using base::Error;

constexpr const char* yangNs = "urn:ietf:params:xml:ns:yang:1";

using Unique = std::vector<const SchemaNode*>;

/// The values that `unique` compares, or nothing if the entry lacks one of the leafs.
std::optional<std::string> tupleOf(const Node& entry, const Unique& unique) {
    std::string tuple;
    for (const auto* leaf : unique) {
        const auto* node = firstInstance(entry, *leaf);
        if (node == nullptr) return std::nullopt;
        tuple.append(node->value()).push_back('\0');
    }
    return tuple;
}

Error notUnique(const Node& entry, const Unique& unique) {
    std::vector<std::string> names;
    Error error = Error(ErrorTag::OperationFailed, "")
                      .app("data-not-unique")
                      .because(ErrorCause::NotUnique)
                      .at(Path::of(entry));
    for (const auto* leaf : unique) {
        names.push_back(leaf->name);
        error.info.push_back({"non-unique", pathOf(*firstInstance(entry, *leaf)), yangNs, true});
    }
    error.message = fmt::format("another {} has the same {}, which must be unique",
                                entry.schema().name, base::join(names, " and "));
    return error;
}

Error tooFew(const Node& parent, const SchemaNode& member) {
    if (member.kind == Kind::Choice) {
        return Error(ErrorTag::DataMissing,
                     fmt::format("one case of the choice {} is mandatory", member.name))
            .app("missing-choice")
            .because(ErrorCause::MissingChoice)
            .at(Path::of(parent))
            .with({"missing-choice", member.name, yangNs});
    }
    if (member.isMultiple()) {
        return Error(ErrorTag::OperationFailed,
                     fmt::format("{} needs at least {} entries", member.name, member.minElements))
            .app("too-few-elements")
            .at(Path::of(parent, member));
    }
    return Error(member.config ? ErrorTag::DataMissing : ErrorTag::MissingElement,
                 fmt::format("the mandatory {} is missing", member.name))
        .at(Path::of(parent, member))
        .with("bad-element", member.name);
}

}  // namespace

bool Constraints::hasInstance(const Node& node, const MemberType& type) const {
    const auto& schema = node.schema();
    if (around != nullptr && !around->judges(type)) return true;
    if (!type.leafref)
        return !XPath(std::string(node.value()), {schema.module->schema})
                    .select(contextAt(node))
                    .empty();
    if (type.target == nullptr || (tree != nullptr && type.target->state)) return true;
    if (tree == nullptr) {
        const auto& text = type.leafref->text();
        const bool isSameEverywhere = text.starts_with('/') && text.find('[') == std::string::npos;
        const auto [known, isNew] = around->targets.try_emplace(
            {type.leafref.get(), isSameEverywhere ? nullptr : node.parent()});
        for (const auto* target : isNew ? type.leafref->select(contextAt(node)) : NodeSet())
            known->second.emplace(target->value());
        return known->second.contains(node.value());
    }
    const auto& reference =
        *std::ranges::find(tree->rules.of(schema).references, &type, &Reference::type);
    const XPathContext context{
        .node = &node, .narrow = [&](const Node& parent, const Step& keys, NodeSet& entries) {
            return tree->index.narrow(parent, keys, entries, type.target, node.value());
        }};
    return std::ranges::any_of(
        type.leafref->selectPrefix(context, reference.scopeSteps), [&](const Node* scope) {
            return tree->index.find(*type.target, node.value(), *scope).next() != nullptr;
        });
}

XPathContext Constraints::contextAt(const Node& node) const {
    return tree != nullptr ? tree->index.contextAt(node) : around->contextAt(node);
}

void Constraints::checkValue(const Node& node) const {
    const auto& schema = node.schema();
    for (const auto& must : schema.musts) {
        if ((around != nullptr && !around->judges(must)) || must.test->test(contextAt(node)))
            continue;
        base::raise(report,
                    Error(ErrorTag::OperationFailed,
                          !must.message.empty() ? std::string(must.message)
                                                : fmt::format("{} must satisfy {}", schema.name,
                                                              base::inQuotes(must.test->text())))
                        .app(std::string(must.appTag))
                        .at(Path::of(node)));
    }
    if (std::ranges::none_of(schema.types, &MemberType::requireInstance)) return;
    if (unchecked != nullptr && unchecked->contains(&schema)) return;
    for (const auto& type : schema.types) {
        if (schema.types.size() > 1 && !fitsMember(schema, type, node.value())) continue;
        if (!type.requireInstance || hasInstance(node, type)) return;
    }
    const auto* target = std::ranges::find_if(schema.types, &MemberType::requireInstance)->target;
    base::raise(
        report,
        Error(ErrorTag::DataMissing,
              fmt::format("{} refers to {}, which {}", schema.name, base::inQuotes(node.value()),
                          target != nullptr ? "is not in " + target->path() : "does not exist"))
            .app("instance-required")
            .at(Path::of(node)));
}

void Constraints::checkChildren(const Node& node) const {
    if (tree == nullptr || tree->rules.of(node.schema()).requiresChildren)
        checkMembers(node, node.schema());
}

void Constraints::checkMembers(const Node& node, const SchemaNode& owner) const {
    for (const auto* member : owner.members) {
        if (member->state) continue;
        std::size_t count = 0;
        if (member->kind == Kind::Choice) {
            for (const auto* branch : member->members) {
                if (!hasWrittenNodes(node, *branch)) continue;
                ++count;
                checkMembers(node, *branch);
            }
        } else if (isRequired(*member) || member->maxElements != UINT32_MAX) {
            count = node.count(*member);
        }
        if (count > member->maxElements) {
            base::raise(report, Error(ErrorTag::OperationFailed,
                                      fmt::format("{} takes at most {} entries", member->name,
                                                  member->maxElements))
                                    .app("too-many-elements")
                                    .because(ErrorCause::TooManyElements)
                                    .at(Path::of(node, *member)));
        }
        if (isRequired(*member) && count < std::max(member->minElements, 1U) &&
            (around == nullptr || around->judgesConditions(*member)) &&
            falseCondition(contextAt(node), *member) == nullptr) {
            base::raise(report, tooFew(node, *member));
        }
    }
}

void Constraints::checkUnique(const Node& parent, const SchemaNode& list) const {
    for (const auto& unique : list.uniques) {
        std::unordered_map<std::string, const Node*> seen;
        for (const auto& entry : parent.all(list)) {
            auto tuple = tupleOf(entry, unique);
            if (tuple && !seen.emplace(std::move(*tuple), &entry).second)
                base::raise(report, notUnique(entry, unique));
        }
    }
}

void Constraints::checkUnique(const Node& entry) const {
    for (const auto& unique : entry.schema().uniques) {
        const auto tuple = tupleOf(entry, unique);
        if (!tuple) continue;
        // A twin shares every leaf's value, so the search ends with the rarest of them.
        std::vector<ValueIndex::Cursor> cursors;
        for (const auto* leaf : unique) {
            cursors.push_back(
                tree->index.find(*leaf, firstInstance(entry, *leaf)->value(), *entry.parent()));
        }
        for (auto cursor = cursors[ValueIndex::rarest(cursors)];
             const auto* leaf = cursor.next();) {
            const auto& other = leaf->ancestor(entry.schema().depth);
            if (&other != &entry && tupleOf(other, unique) == tuple)
                base::raise(report, notUnique(entry, unique));
        }
    }
}

void Constraints::checkSubtree(const Node& node) const {
    if (tree != nullptr && tree->rules.ignores(node)) return;
    checkValue(node);
    checkChildren(node);
    for (const auto run : node.runs()) {
        const auto& schema = run.first->schema();
        checkUnique(node, schema);
        if (tree != nullptr && !tree->rules.of(schema).holdsConstraint) continue;
        for (const auto& child : run) checkSubtree(child);
    }
}

}  // namespace backplane::model
