#include "server/datastore/own_changes.hpp"

#include <algorithm>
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
constexpr const char* lostNode = "the modules no longer have a node that was changed";
constexpr const char* otherOrder = "its list has another order in running";

std::string editOfSiblings(std::vector<Delta> siblings) {
    for (const auto* above = siblings[0].node().parent();; above = above->parent()) {
        Delta parent{above, above};
        parent.children = std::move(siblings);
        if (above->parent() == nullptr) return parent.toEdit();
        siblings = {};
        siblings.push_back(std::move(parent));
    }
}

void collectOwn(const Delta& delta, std::vector<OwnChange>& own) {
    for (auto next = delta.children.begin(); next != delta.children.end();) {
        base::breathe();
        const auto& child = *next++;
        const auto path = model::pathOf(child.node());
        if (child.schema().kind == model::Kind::LeafList) {
            std::vector<Delta> entries{child};
            while (next != delta.children.end() && &next->schema() == &child.schema())
                entries.push_back(*next++);
            own.push_back({model::pathOf(*child.node().parent(), child.schema()), Extent::LeafList,
                           editOfSiblings(std::move(entries)), path});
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
        if (extent == Extent::Order) return texts.push_back(model::keyPredicates(node));
        model::printXml(texts.emplace_back(), node, nullptr, model::losslessly);
    };
    if (const auto* node = extent == Extent::Node ? path.find(root) : nullptr) add(*node);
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

/// Finds the other cases of a choice that a node would push out, and of which the changes know
/// nothing. It looks at each choice once, however many entries are written there.
class Cases {
public:
    Cases(const model::Node& root, const std::vector<OwnChange>& changes) : root_(root) {
        for (const auto& change : changes) changed_.insert(change.path);
    }

    bool isDisplacedBy(model::Path path) {
        for (; !path.steps.empty(); path = path.parent()) {
            const auto& schema = *path.target();
            const auto* parent =
                schema.owner != schema.parent ? path.parent().find(root_) : nullptr;
            if (parent == nullptr) continue;
            const auto [known, isNew] = known_.try_emplace({parent, &schema});
            if (isNew) known->second = hasOtherCase(*parent, schema);
            if (known->second) return true;
        }
        return false;
    }

private:
    [[nodiscard]] bool isChanged(const model::Node& node) const {
        const auto text = node.schema().kind == model::Kind::LeafList
                              ? model::pathOf(*node.parent(), node.schema())
                              : model::pathOf(node);
        const auto next = changed_.lower_bound(text + "/");
        return changed_.contains(text) || (next != changed_.end() && next->starts_with(text + "/"));
    }

    [[nodiscard]] bool hasOtherCase(const model::Node& parent,
                                    const model::SchemaNode& schema) const {
        for (const auto* sibling : schema.parent->children) {
            if (!areInOtherCases(schema, *sibling)) continue;
            for (const auto& node : parent.all(*sibling)) {
                base::breathe();
                if (node.isExplicit() && !isChanged(node)) return true;
            }
        }
        return false;
    }

    const model::Node& root_;
    std::set<std::string> changed_;
    std::map<std::pair<const model::Node*, const model::SchemaNode*>, bool> known_;
};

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

/// The conflict at the path or at one of its ancestors, or the end.
Conflicts::const_iterator conflictAt(const Conflicts& known, const std::string& path) {
    for (auto end = path.size(); end != 0 && end != std::string::npos;
         end = path.rfind('/', end - 1)) {
        if (const auto found = known.find(path.substr(0, end)); found != known.end()) return found;
    }
    return known.end();
}

/// The client wants a resolved node as the candidate has it, even where that is no change of the
/// candidate's. So one change writes it whole, in place of those in it.
void writeResolvedWhole(std::vector<OwnChange>& own, const model::Tree& tree,
                        const Conflicts& known) {
    std::set<std::string> partial;
    for (const auto& change : own) {
        if (change.extent != Extent::Node && known.contains(change.path))
            partial.insert(change.path);
    }
    std::vector<OwnChange> whole;
    Conflicts replaced;
    for (const auto& [text, conflict] : known) {
        if (conflict.state != Conflict::State::Resolved || partial.contains(text)) continue;
        const auto path = model::Path::parse(*tree.schema, text);
        auto* parent = path.steps.back().isComplete() ? path.parent().find(tree.root) : nullptr;
        if (parent == nullptr) continue;
        if (const auto* node = path.find(tree.root); node == nullptr || !node->isExplicit()) {
            const auto gone =
                model::Node::withKeys(*path.target(), parent, path.steps.back().values());
            whole.push_back({text, Extent::Node, editOfSiblings({{gone.get(), nullptr}})});
        } else if (node->schema().userOrdered &&
                   std::ranges::count(own, text, &OwnChange::path) != 0) {
            continue;  // Its own change writes it whole, and in its place.
        } else {
            whole.push_back({text, Extent::Node, editThatCreates(*node)});
        }
        replaced.emplace(text, conflict);
    }
    std::erase_if(own, [&](const OwnChange& change) {
        return conflictAt(replaced, change.path) != replaced.end();
    });
    std::ranges::move(whole, std::back_inserter(own));
}

/// Holds each change against a tree, and collects the edit of those that are to be made.
class Rebase {
public:
    Rebase(const OwnChanges& own, const model::Tree& tree, Resolution resolution,
           const std::function<std::string(const model::Path&)>& restore)
        : tree_(tree),
          prefersCandidate_(resolution == Resolution::PreferCandidate),
          restore_(restore),
          hashes_(tree.root),
          cases_(tree.root, own.changes) {}

    void add(const OwnChange& change) {
        model::Path path;
        try {
            path = model::Path::parse(*tree_.schema, change.path);
        } catch (const base::Error&) {
            conflicts.emplace("", Conflict{lostNode});
            return;
        }
        if (const auto holder = missingHolder(tree_.root, path, change.extent)) {
            if (change.left == 0) return;
            const bool isNew =
                conflicts.emplace(holder->text(), Conflict{"it was deleted in running"}).second;
            if (prefersCandidate_) edit += !restore_ ? change.edit : isNew ? restore_(*holder) : "";
            return;
        }
        const auto there = hashes_.at(path, change.extent);
        if (there == change.left) return;
        const char* cause = causeOfConflict(change, path, there);
        if (cause != nullptr) conflicts.emplace(change.path, Conflict{cause, there, change.entry});
        if (cause == nullptr || prefersCandidate_) edit += change.edit;
    }

    Conflicts conflicts;
    std::string edit;

private:
    const char* causeOfConflict(const OwnChange& change, const model::Path& path,
                                std::size_t there) {
        if (change.carriedConflict != nullptr) return change.carriedConflict;
        if (change.left != 0 && !change.isResolved && cases_.isDisplacedBy(path))
            return "running has another case of its choice";
        if (there == change.found) return nullptr;
        return change.extent == Extent::Order ? otherOrder : "it was changed in running too";
    }

    const model::Tree& tree_;
    bool prefersCandidate_;
    const std::function<std::string(const model::Path&)>& restore_;
    Hashes hashes_;
    Cases cases_;
};

}  // namespace

std::string editThatCreates(const model::Node& node) { return editOfSiblings({{nullptr, &node}}); }

OwnChanges takeApart(model::ChangeSet& changes, const Conflicts& known) {
    const auto& tree = changes.tree();
    const auto delta = Delta::forward(changes);
    OwnChanges own{tree.schema->fingerprint(), {}, ordersIn(delta), {}};
    collectOwn(delta, own.changes);
    writeResolvedWhole(own.changes, tree, known);
    for (const auto side : {&OwnChange::found, &OwnChange::left}) {
        changes.seek(side == &OwnChange::found ? 0 : changes.size());
        Hashes hashes(tree.root);
        for (auto& change : own.changes)
            change.*side = hashes.at(model::Path::parse(*tree.schema, change.path), change.extent);
    }

    for (auto& change : own.changes) {
        const auto found = conflictAt(known, change.path);
        if (found == known.end()) continue;
        const auto& [path, conflict] = *found;
        if (conflict.state == Conflict::State::Carried) change.carriedConflict = conflict.cause;
        change.isResolved = conflict.state == Conflict::State::Resolved && path == change.path;
        if (change.isResolved) change.found = conflict.there;
    }
    std::erase_if(own.changes,
                  [](const OwnChange& change) { return change.found == 0 && change.left == 0; });
    for (const auto& order : own.orders) {
        if (const auto found = known.find(order.path); found != known.end())
            own.orderConflicts[order.path] = found->second.state;
    }
    return own;
}

Conflicts makeAgain(const OwnChanges& own, model::ChangeSet& changes, Resolution resolution,
                    const std::function<std::string(const model::Path&)>& restore) {
    Rebase rebase(own, changes.tree(), resolution, restore);
    for (const auto& change : own.changes) {
        base::breathe();
        rebase.add(change);
    }
    auto conflicts = std::move(rebase.conflicts);
    if (!conflicts.empty() && resolution == Resolution::RevertOnConflict) return conflicts;
    base::Report report;
    if (own.fingerprint != changes.tree().schema->fingerprint())
        report = [&](const base::Error&) { conflicts.emplace("", Conflict{lostNode}); };
    applyStored(changes, rebase.edit, report);
    for (const auto& order : own.orders) {
        const bool fits = restoreOrder(order, changes, resolution != Resolution::PreferRunning);
        const auto known = own.orderConflicts.find(order.path);
        const auto state =
            known != own.orderConflicts.end() ? known->second : Conflict::State::Reported;
        if (state == Conflict::State::Carried || (!fits && state != Conflict::State::Resolved))
            conflicts.emplace(order.path, Conflict{otherOrder});
    }
    return conflicts;
}

Errors errorsFor(const Conflicts& conflicts) {
    std::vector<base::Error> errors;
    for (const auto& [path, conflict] : conflicts) {
        if (errors.size() == maxConflictsNamed) break;
        errors.push_back(
            base::Error(ErrorTag::OperationFailed,
                        std::string("a change in the private candidate conflicts: ") +
                            conflict.cause +
                            "; edit it again, or update with prefer-candidate or prefer-running")
                .app("conflict")
                .at(base::NamedPath::unparsed(conflict.entry.empty() ? path : conflict.entry)));
    }
    return Errors(std::move(errors));
}

}  // namespace backplane::server
