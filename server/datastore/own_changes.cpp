#include "server/datastore/own_changes.hpp"

#include <algorithm>
#include <array>
#include <set>

#include "base/text.hpp"
#include "model/edit/delta.hpp"
#include "model/tree/print.hpp"
#include "server/datastore/config_text.hpp"
#include "server/runtime/client.hpp"

namespace backplane::server {
namespace {

using model::Delta;
using Extent = OwnChange::Extent;

constexpr std::size_t maxConflictsNamed = 100;

std::string editOfSiblings(std::vector<Delta> siblings) {
    for (const auto* above = siblings[0].node().parent();; above = above->parent()) {
        Delta parent{above, above};
        parent.children = std::move(siblings);
        if (above->parent() == nullptr) return parent.toEdit();
        siblings = {};
        siblings.push_back(std::move(parent));
    }
}

void collectOwn(const Delta& delta, OwnChanges& own) {
    for (auto next = delta.children.begin(); next != delta.children.end();) {
        base::breathe();
        const auto& child = *next++;
        const auto path = model::pathOf(child.node());
        if (child.schema().kind == model::Kind::LeafList) {
            std::vector<Delta> entries{child};
            while (next != delta.children.end() && &next->schema() == &child.schema())
                entries.push_back(*next++);
            own.push_back({path, Extent::LeafList, editOfSiblings(std::move(entries))});
        } else if (child.before == nullptr || child.after == nullptr ||
                   child.schema().isTerminal()) {
            own.push_back({path, Extent::Node, editOfSiblings({child})});
        } else {
            if (child.moved && child.schema().userOrdered)
                own.push_back({path, Extent::Order,
                               editOfSiblings({{child.before, child.after, true, child.tail}})});
            collectOwn(child, own);
        }
    }
}

std::size_t hashAt(const model::Node& root, const model::Path& path, Extent extent) {
    const auto* parent = path.parent().find(root);
    std::vector<std::string> texts;
    const auto add = [&](const model::Node& node) {
        if (!node.isExplicit()) return;
        extent == Extent::Order
            ? void(texts.push_back(model::keyPredicates(node)))
            : model::printXml(texts.emplace_back(), node, nullptr, model::losslessly);
    };
    if (const auto* node = path.find(root); extent == Extent::Node && node != nullptr) add(*node);
    if (extent != Extent::Node && parent != nullptr) {
        for (const auto& entry : parent->all(*path.target())) add(entry);
    }
    if (!path.target()->userOrdered) std::ranges::sort(texts);
    return texts.empty() ? 0 : std::hash<std::string>()(base::join(texts, "")) | 1U;
}

/// The highest entry or presence container that the change needs and the tree lacks.
std::optional<model::Path> missingHolder(const model::Node& root, model::Path path, Extent extent) {
    std::optional<model::Path> missing;
    for (path = extent == Extent::Order ? path : path.parent();
         !path.steps.empty() && path.find(root) == nullptr; path = path.parent()) {
        if (!path.target()->isStructural()) missing = path;
    }
    return missing;
}

bool areInOtherCases(const model::SchemaNode& one, const model::SchemaNode& other) {
    for (const auto* a = one.owner; a->kind == model::Kind::Case; a = a->owner->owner) {
        for (const auto* b = other.owner; b->kind == model::Kind::Case; b = b->owner->owner) {
            if (a->owner == b->owner) return a != b;
        }
    }
    return false;
}

/// True if a node at the path would push out another case, of which the changes know nothing.
bool displacesCase(const model::Node& root, model::Path path,
                   const std::set<std::string>& changed) {
    const auto isChanged = [&](const model::Node& node) {
        const auto text = node.schema().kind == model::Kind::LeafList
                              ? model::pathOf(*node.parent(), node.schema())
                              : model::pathOf(node);
        return std::ranges::any_of(std::array{"", "/", "["}, [&](std::string_view end) {
            const auto next = changed.lower_bound(text + std::string(end));
            return next != changed.end() &&
                   (end.empty() ? *next == text : next->starts_with(text + std::string(end)));
        });
    };
    for (; !path.steps.empty(); path = path.parent()) {
        const auto& schema = *path.target();
        const auto* parent = schema.owner != schema.parent ? path.parent().find(root) : nullptr;
        if (parent == nullptr) continue;
        for (const auto* sibling : schema.parent->children) {
            if (!areInOtherCases(schema, *sibling)) continue;
            for (const auto& node : parent->all(*sibling)) {
                if (node.isExplicit() && !isChanged(node)) return true;
            }
        }
    }
    return false;
}

/// Hashes a list once, however many of its entries have moved.
class Hashes {
public:
    explicit Hashes(const model::Node& root) : root_(root) {}

    std::size_t at(const model::Path& path, Extent extent) {
        if (extent != Extent::Order) return hashAt(root_, path, extent);
        const auto [known, isNew] = orders_.try_emplace({path.parent().find(root_), path.target()});
        return isNew ? known->second = hashAt(root_, path, extent) : known->second;
    }

private:
    const model::Node& root_;
    std::map<std::pair<const model::Node*, const model::SchemaNode*>, std::size_t> orders_;
};

}  // namespace

std::string editThatCreates(const model::Node& node) { return editOfSiblings({{nullptr, &node}}); }

OwnChanges takeApart(model::ChangeSet& changes) {
    OwnChanges own;
    collectOwn(Delta::forward(changes), own);
    const auto& tree = changes.tree();
    for (const auto side : {&OwnChange::found, &OwnChange::left}) {
        changes.seek(side == &OwnChange::found ? 0 : changes.size());
        Hashes hashes(tree.root);
        for (auto& change : own)
            change.*side = hashes.at(model::Path::parse(*tree.schema, change.path), change.extent);
    }
    std::erase_if(own,
                  [](const OwnChange& change) { return change.found == 0 && change.left == 0; });
    return own;
}

void makeAgain(const OwnChanges& own, model::ChangeSet& changes, Resolution resolution,
               const std::function<std::string(const model::Path&)>& restore) {
    const auto& tree = changes.tree();
    std::map<std::string, const char*> conflicts;
    std::string edit;
    Hashes hashes(tree.root);
    std::set<std::string> changed;
    for (const auto& change : own) changed.insert(change.path);
    for (const auto& change : own) {
        base::breathe();
        model::Path path;
        try {
            path = model::Path::parse(*tree.schema, change.path);
        } catch (const base::Error&) {
            conflicts.emplace("", "the modules no longer have a node that was changed");
            continue;
        }
        if (const auto holder = missingHolder(tree.root, path, change.extent)) {
            if (change.left == 0) continue;
            const bool isNew =
                conflicts.emplace(holder->text(), "it was deleted in running").second;
            if (resolution != Resolution::PreferCandidate) continue;
            edit += !restore ? change.edit : isNew ? restore(*holder) : "";
            continue;
        }
        const auto there = hashes.at(path, change.extent);
        if (there == change.left) continue;
        if (change.left != 0 && displacesCase(tree.root, path, changed)) {
            conflicts.emplace(change.path, "running has another case of its choice");
            if (resolution != Resolution::PreferCandidate) continue;
        }
        if (there != change.found) {
            conflicts.emplace(change.path, change.extent == Extent::Order
                                               ? "its list has another order in running"
                                               : "it was changed in running too");
        }
        if (there == change.found || resolution == Resolution::PreferCandidate) edit += change.edit;
    }
    if (conflicts.empty() || resolution != Resolution::RevertOnConflict)
        return applyStored(changes, edit);
    std::vector<base::Error> errors;
    for (const auto& [path, cause] : conflicts) {
        if (errors.size() == maxConflictsNamed) break;
        errors.push_back(base::Error(ErrorTag::OperationFailed,
                                     std::string("a change in the private candidate conflicts: ") +
                                         cause + "; update with prefer-candidate or prefer-running")
                             .app("conflict")
                             .at(base::NamedPath::unparsed(path)));
    }
    throw Errors(std::move(errors));
}

}  // namespace backplane::server
