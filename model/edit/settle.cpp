#include "model/edit/settle.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <map>
#include <set>
#include <unordered_set>

#include "base/text.hpp"
#include "model/edit/editor.hpp"
#include "model/edit/legacy.hpp"
#include "model/tree/path.hpp"

namespace backplane::model {
namespace {

constexpr unsigned maxFlips = 16;

class Settler {
public:
    Settler(ChangeSet& changes, std::size_t from, const base::Report& report, Spares spares = {})
        : changes_(changes),
          tree_(changes.tree()),
          report_(report),
          spares_(std::move(spares)),
          repeated_(changes.takeRepeated()),
          from_(from),
          seen_(from),
          edited_(changes.size()) {}

    void run() {
        for (scan(); !queue_.empty(); scan()) {
            base::breathe();
            const auto lowest = queue_.begin();
            const auto place = lowest->second.back();
            lowest->second.pop_back();
            if (lowest->second.empty()) queue_.erase(lowest);
            queued_.erase(place);
            if (place.first->isAttached()) decide(*place.first, *place.second);
        }
    }

    void enqueue(const Node& parent, const SchemaNode& child) {
        if (!child.config || !child.isData() || (child.conditions.empty() && !child.isImplicit()))
            return;
        if (queued_.emplace(&parent, &child).second)
            queue_[tree_.rules.rankOf(child)].emplace_back(&parent, &child);
    }

private:
    using Place = std::pair<const Node*, const SchemaNode*>;

    struct PlaceHash {
        std::size_t operator()(const Place& place) const {
            return std::hash<const Node*>()(place.first) * 31 + place.second->id;
        }
    };

    void scan() {
        std::unordered_set<Place, PlaceHash> swept;
        for (; seen_ < changes_.size(); ++seen_) {
            const auto& change = changes_[seen_];
            const auto& node = *change.node;
            base::breathe();
            enqueue(*node.parent(), node.schema());
            enqueueChoices(node);
            if (change.action == ChangeSet::Action::Attach) enqueueBelow(node);
            enqueueReaders(node, swept);
        }
    }

    /// Writing or emptying a container can change the case that is chosen above it.
    void enqueueChoices(const Node& node) {
        const auto* choice = &node.schema();
        while (choice->owner != choice->parent) choice = choice->owner;
        if (choice->kind == Kind::Choice) {
            for (const auto* child : choice->children) enqueue(*node.parent(), *child);
        }
        if (node.parent()->schema().isStructural()) enqueueChoices(*node.parent());
    }

    void enqueueBelow(const Node& node) {
        const auto& rules = tree_.rules.of(node.schema());
        if (!rules.holdsConditional || tree_.rules.ignores(node)) return;
        for (const auto* child : rules.conditionalChildren) {
            if (child->isImplicit() || node.first(*child) != nullptr) enqueue(node, *child);
        }
        forEachChild(node, [&](const Node& child) { enqueueBelow(child); });
    }

    void enqueueReaders(const Node& node, std::unordered_set<Place, PlaceHash>& swept) {
        const auto& rules = tree_.rules.of(node.schema());
        if (!rules.holdsConditionAtom || tree_.rules.ignores(node)) return;
        for (const auto& reader : rules.conditionReaders) {
            const auto& top = node.ancestor(reader.top);
            if (!top.isAttached()) continue;
            forEachScope(tree_, reader, top, node, [&](const Node& scope) {
                if (&scope.schema() != reader.owner->parent &&
                    !swept.emplace(&scope, reader.owner).second)
                    return;
                forEachInstance(scope, *reader.owner->parent, [&](const Node& parent) {
                    if (reader.owner->isImplicit() || parent.first(*reader.owner) != nullptr)
                        enqueue(parent, *reader.owner);
                });
            });
        }
        forEachChild(node, [&](const Node& child) { enqueueReaders(child, swept); });
    }

    /// True if the edit wrote the node, or anything that is still inside it.
    bool wasWritten(const Node& node) {
        for (; from_ < edited_; ++from_) {
            const auto& change = changes_[from_];
            if (change.action != ChangeSet::Action::Attach) continue;
            written_.insert(change.node);
            if (!change.node->isExplicit()) continue;
            const auto* at = change.node;
            while (at->isLinked() && writtenInside_.insert(at->parent()).second) at = at->parent();
        }
        for (const auto* at : std::exchange(repeated_, {})) {
            while (at->isLinked() && writtenInside_.insert(at).second) at = at->parent();
        }
        if (writtenInside_.contains(&node)) return true;
        for (const auto* at = &node; at != nullptr; at = at->parent()) {
            if (written_.contains(at)) return node.isExplicit();
        }
        return false;
    }

    void decide(const Node& parent, const SchemaNode& child) {
        const auto* first = parent.first(child);
        const bool isExplicit = first != nullptr && first->isExplicit();
        if (first == nullptr && !child.isImplicit()) return;
        const bool isChosen = isExplicit || isCaseActive(parent, child);
        const auto* condition =
            isChosen ? falseCondition(tree_.index.contextAt(parent), child) : nullptr;
        if ((isChosen && condition == nullptr) == (first != nullptr)) return;
        if (isExplicit && (isExcused(*first) || (spares_ && spares_(*first)))) return;
        if (!child.conditions.empty() && ++flips_[{&parent, &child}] > maxFlips) {
            throw base::Error(
                ErrorTag::OperationFailed,
                "the when conditions of the schema depend on each other and never settle")
                .at(Path::of(parent, child));
        }
        if (first == nullptr) {
            for (auto& node : Node::implicit(child, parent)) changes_.attach(std::move(node));
            return;
        }
        for (auto& node : parent.all(child)) {
            if (condition != nullptr && wasWritten(node))
                base::raise(report_, notAllowedNow(node, *condition));
            changes_.detach(node);
        }
    }

    ChangeSet& changes_;
    const Tree& tree_;
    const base::Report& report_;
    Spares spares_;
    NodeSet repeated_;
    std::size_t from_;
    std::size_t seen_;
    std::size_t edited_;
    std::map<unsigned, std::vector<Place>> queue_;
    std::unordered_set<Place, PlaceHash> queued_;
    std::unordered_map<Place, unsigned, PlaceHash> flips_;
    std::unordered_set<const Node*> written_;
    std::unordered_set<const Node*> writtenInside_;
};

}  // namespace

void settle(ChangeSet& changes, std::size_t from, const base::Report& report,
            const Spares& spares) {
    Settler(changes, from, report, spares).run();
}

void settleEmpty(Tree& tree) {
    ChangeSet changes(tree);
    const base::Report none;
    Settler settler(changes, 0, none);
    for (const auto* child : tree.root.schema().children) settler.enqueue(tree.root, *child);
    settler.run();
    changes.commit();
}

// RFC 7950 section 7.21.5: the node's own `when` sees a stand-in without value or children.
const XPath* falseCondition(XPathContext context, const SchemaNode& child) {
    if (child.conditions.empty()) return nullptr;
    const auto* parent = context.node;
    const Node standIn(child, parent);
    for (const auto& condition : child.conditions) {
        context.node = condition.onParent || !child.isData() ? parent : &standIn;
        if (!condition.test->test(context)) return condition.test.get();
    }
    return nullptr;
}

bool isCaseActive(const Node& parent, const SchemaNode& child) {
    for (const auto* branch = child.owner; branch->kind == Kind::Case;
         branch = branch->owner->owner) {
        if (hasWrittenNodes(parent, *branch)) return true;
        if (branch->owner->defaultCase != branch || hasWrittenNodes(parent, *branch->owner))
            return false;
    }
    return true;
}

// RFC 7950 section 8.3.1.
base::Error notAllowedNow(const Node& node, const XPath& condition) {
    return base::Error(ErrorTag::UnknownElement,
                       fmt::format("{} is not allowed while {} is false", node.schema().name,
                                   base::inQuotes(condition.text())))
        .at(Path::of(node))
        .with("bad-element", node.schema().name);
}

void forEachScope(const Tree& tree, const Reader& reader, const Node& scope, const Node& changed,
                  const std::function<void(const Node&)>& visit) {
    if (reader.joins.empty()) {
        visit(scope);
        return;
    }
    auto cursors = joinedLeafs(tree, reader.joins, scope, changed);
    const auto best = ValueIndex::rarest(cursors);
    while (const auto* leaf = cursors[best].next()) visit(leaf->ancestor(reader.joins[best].top));
}

std::vector<ValueIndex::Cursor> joinedLeafs(const Tree& tree, const std::vector<Join>& joins,
                                            const Node& scope, const Node& changed) {
    std::vector<ValueIndex::Cursor> cursors;
    cursors.reserve(joins.size() + 1);
    for (const auto& join : joins) {
        const auto value = changed.ancestor(join.key->depth - 1).first(*join.key)->value();
        cursors.push_back(tree.index.find(*join.leaf, value, scope));
    }
    return cursors;
}

}  // namespace backplane::model
