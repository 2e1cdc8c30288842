#include "model/validation/validator.hpp"

#include <algorithm>
#include <unordered_set>

#include "base/log.hpp"
#include "model/edit/legacy.hpp"
#include "model/edit/settle.hpp"
#include "model/tree/path.hpp"
#include "model/validation/constraints.hpp"

namespace backplane::model {
namespace {

constexpr std::size_t manyEntries = 64;

/// Finds the constraint instances that a change can reach, and checks those.
class ChangeCheck {
public:
    explicit ChangeCheck(const Constraints& constraints)
        : constraints_(constraints), tree_(*constraints.tree) {}

    void run(const Delta& delta) {
        checkChanged(delta);
        for (const auto& [node, isGone] : changed_) checkReaders(*node, isGone);
        if (std::ranges::none_of(changed_, [](const auto& item) { return item.second; })) return;
        for (const auto* pointer : tree_.rules.pointers()) {
            forEachInstance(tree_.root, *pointer,
                            [&](const Node& node) { constraints_.checkValue(node); });
        }
    }

private:
    void checkChanged(const Delta& delta) {
        const auto& parent = *delta.after;
        // A change inside a child makes no difference here, unless it can fill or empty a case.
        const auto mayCount = [](const Delta& child) {
            return child.before == nullptr || child.after == nullptr ||
                   child.schema().isTerminal() || child.schema().owner->kind == Kind::Case;
        };
        if (std::ranges::any_of(delta.children, mayCount)) constraints_.checkChildren(parent);
        const SchemaNode* wholeList = nullptr;
        for (const auto& child : delta.children) {
            base::breathe();
            const auto& schema = child.schema();
            const bool isInner =
                child.before != nullptr && child.after != nullptr && !schema.isTerminal();
            if (child.before != nullptr && !isInner) changed_.emplace_back(child.before, true);
            if (child.after == nullptr) continue;
            if (!isInner || child.moved) changed_.emplace_back(child.after, false);
            if (isInner) {
                checkChanged(child);
            } else {
                created_.insert(child.after);
                constraints_.checkSubtree(*child.after);
            }
            if (schema.uniques.empty() || wholeList == &schema) continue;
            if (delta.children.size() > manyEntries &&
                delta.children.size() * 8 > parent.countBound(schema)) {
                constraints_.checkUnique(parent, *(wholeList = &schema));
            } else {
                constraints_.checkUnique(*child.after);
            }
        }
    }

    /// The node of the later state that `old` stands for: itself, its replacement, or none.
    [[nodiscard]] const Node* current(const Node& old) const {
        if (old.isAttached()) return &old;
        const auto* parent = current(*old.parent());
        return parent != nullptr ? parent->findSame(old) : nullptr;
    }

    /// Everything in a new subtree has been checked already.
    [[nodiscard]] bool isNew(const Node& node) const {
        return created_.contains(&node) || (node.parent() != nullptr && isNew(*node.parent()));
    }

    void checkReader(const Reader& reader, const Node& changed, bool isCondition) {
        const auto* top = current(changed.ancestor(reader.top));
        if (top == nullptr || isNew(*top)) return;
        const auto& anchor = isCondition ? *reader.owner->parent : *reader.owner;
        forEachScope(tree_, reader, *top, changed, [&](const Node& scope) {
            if (isNew(scope) || !checked_.emplace(&scope, &anchor, isCondition).second) return;
            std::size_t count = 0;
            forEachInstance(scope, anchor, [&](const Node& node) {
                isCondition ? constraints_.checkChildren(node) : constraints_.checkValue(node);
                ++count;
            });
            if (count > manyEntries) {
                log::debug("a change to {} rechecked \"{}\" on {} instances of {}",
                           changed.schema().path(), reader.test->text(), count,
                           reader.owner->path());
            }
        });
    }

    /// A leafref to `gone` has its value, and the keys of the entries around it in the leafs that
    /// its predicates read. Whichever of those is rarest leads the search.
    void checkReferrers(const Reference& reference, const Node& gone) {
        const auto* top = current(gone.ancestor(reference.top));
        if (top == nullptr) return;
        const auto checkBelow = [&](const Node& scope) {
            auto cursor = tree_.index.find(*reference.leaf, gone.value(), scope);
            const auto* leaf = cursor.next();
            if (leaf == nullptr || !referred_.emplace(leaf, &scope).second) return;
            for (; leaf != nullptr; leaf = cursor.next()) constraints_.checkValue(*leaf);
        };
        auto cursors = joinedLeafs(tree_, reference.joins, *top, gone);
        if (!cursors.empty())
            cursors.push_back(tree_.index.find(*reference.leaf, gone.value(), *top));
        const auto best = ValueIndex::rarest(cursors);
        if (best == reference.joins.size()) return checkBelow(*top);
        while (const auto* leaf = cursors[best].next())
            checkBelow(leaf->ancestor(reference.joins[best].top));
    }

    void checkReaders(const Node& node, bool isGone) {
        const auto& rules = tree_.rules.of(node.schema());
        base::breathe();
        if (!rules.holdsAtom || tree_.rules.ignores(node)) return;
        for (const auto& reader : rules.valueReaders) checkReader(reader, node, false);
        for (const auto& reader : rules.conditionReaders) {
            if (isRequired(*reader.owner)) checkReader(reader, node, true);
        }
        if (isGone) {
            for (const auto& reference : rules.referrers) checkReferrers(reference, node);
        }
        forEachChild(node, [&](const Node& child) { checkReaders(child, isGone); });
    }

    const Constraints& constraints_;
    const Tree& tree_;
    std::vector<std::pair<const Node*, bool>> changed_;  ///< With true for a node that is gone.
    std::unordered_set<const Node*> created_;
    std::set<std::tuple<const Node*, const SchemaNode*, bool>> checked_;
    std::set<std::pair<const Node*, const Node*>> referred_;  ///< A search's first leaf, and scope.
};

base::Report unlessExcused(const Tree& tree, const base::Report& report) {
    if (tree.schema->legacy.excused.empty()) return report;
    return [&tree, report](base::Error error) {
        const auto* node = Path::resolve(*tree.schema, error.path).value().find(tree.root);
        if (node == nullptr || error.cause == ErrorCause::MissingChoice || !isExcused(*node))
            base::raise(report, std::move(error));
    };
}

}  // namespace

void Validator::checkAll(const Tree& tree, const base::Report& report) const {
    Constraints{&tree, nullptr, &unchecked_, unlessExcused(tree, report)}.checkSubtree(tree.root);
}

void Validator::checkChange(const Tree& tree, const Delta& delta) const {
    const Constraints constraints{&tree, nullptr, &unchecked_, unlessExcused(tree, {})};
    ChangeCheck(constraints).run(delta);
}

}  // namespace backplane::model
