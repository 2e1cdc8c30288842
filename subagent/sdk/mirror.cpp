#include "subagent/sdk/mirror.hpp"

#include <algorithm>

#include "model/tree/bind.hpp"
#include "model/tree/print.hpp"

namespace backplane::sil {
namespace {

using model::Node;

/// Writes edits into a tree. Each edit owns only the part of its subtree that its value covers.
class Recorder {
public:
    Recorder(model::ChangeSet& changes, const ycontrol::Share& share)
        : changes_(changes), share_(share) {}

    void record(std::span<const EditPtr> edits, bool consumes = false) {
        for (const auto& edit : edits) {
            if (edit->isLeftOut) continue;
            edit->value.update ? write(edit->value, consumes && edit.use_count() == 1)
                               : erase(edit->path);
        }
    }

private:
    void erase(const model::Path& path) {
        auto* node = path.find(changes_.tree().root);
        if (node == nullptr) return;
        if (node->schema().isKey) node = node->parent();
        // Ancestors that were only there to hold it go with it.
        const auto isOther = [&](const Node& child) {
            return &child != node && !child.schema().isKey;
        };
        while (isScaffold(*node->parent()) && node->next() == nullptr &&
               !model::anyChild(*node->parent(), isOther)) {
            node = node->parent();
        }
        changes_.detach(*node);
    }

    [[nodiscard]] bool isScaffold(const Node& node) const {
        for (const auto* above = &node.schema(); above != nullptr; above = above->parent) {
            if (share_.styleOf(*above) != nullptr) return false;
        }
        return node.parent() != nullptr &&
               std::ranges::none_of(node.schema().keys, [&](const auto* key) {
                   return share_.styleOf(*key) != nullptr;
               });
    }

    Node& ensure(const Node& other) {
        if (other.parent() == nullptr) return changes_.tree().root;
        auto& parent = ensure(*other.parent());
        auto* found = parent.findSame(other);
        return found != nullptr
                   ? *found
                   : changes_.attach(Node::withKeys(other.schema(), &parent, other.keys()));
    }

    void write(Edit::State::Value& value, bool consumes) {
        auto& parent = ensure(*value.update->parent());
        auto& node = consumes && parent.findSame(*value.update) == nullptr
                         ? changes_.attach(parent, std::move(value.update))
                         : assign(parent, *value.update);
        if (value.where == Position::Where::Unchanged) return;
        const auto* anchor = value.anchor ? parent.findSame(*value.anchor) : nullptr;
        changes_.move(node, value.where == Position::Where::First ? parent.first(node.schema())
                            : anchor != nullptr                   ? anchor->next()
                                                                  : nullptr);
    }

    Node& assign(Node& parent, const Node& value) {
        auto* node = parent.findSame(value);
        if (node != nullptr && !value.schema().isKey && !node->hasSameValue(value))
            changes_.detach(*std::exchange(node, nullptr));
        if (node == nullptr) return changes_.attach(value.clone(&parent));
        prune(*node, &value);
        model::forEachChild(value, [&](const Node& child) {
            auto& written = assign(*node, child);
            if (child.schema().userOrdered) changes_.move(written, nullptr);
        });
        return *node;
    }

    /// Removes the covered children that `value` lacks. A container without presence is left out
    /// of a value when it holds only what other callbacks cover, so it is emptied in place.
    void prune(Node& node, const Node* value) {
        std::vector<Node*> gone;
        for (const auto run : node.runs()) {
            if (share_.standsApart(run.first->schema())) continue;
            for (auto& child : run) {
                if (value == nullptr || value->findSame(child) == nullptr) gone.push_back(&child);
            }
        }
        for (auto* child : gone) {
            const bool isShared =
                child->schema().isStructural() && share_.editRoutes.contains(&child->schema());
            isShared ? prune(*child, nullptr) : changes_.detach(*child);
        }
    }

    model::ChangeSet& changes_;
    const ycontrol::Share& share_;
};

void dropState(Node& node) {
    std::vector<Node*> children;
    model::forEachChild(node, [&](Node& child) { children.push_back(&child); });
    for (auto* child : children)
        child->schema().config ? dropState(*child) : void(node.remove(*child));
}

}  // namespace

bool isMoreThanDefaults(const Node& node) {
    const auto& schema = node.schema();
    if (node.parent() != nullptr && !schema.isStructural())
        return std::ranges::count(schema.defaults, node.value(), &model::Value::text) == 0;
    bool found = false;
    model::forEachChild(node,
                        [&](const Node& child) { found = found || isMoreThanDefaults(child); });
    return found;
}

bool Mirror::holdsMoreThanDefaults() const { return isMoreThanDefaults(tree_->root); }

Mirror Mirror::under(model::SchemaPtr schema) const {
    std::string text;
    model::printXmlChildren(text, tree_->root, model::losslessly);
    Mirror other(std::move(schema));
    auto& tree = *other.tree_;
    model::bindChildren(tree.root, model::Document::fromXmlFragment(text).root(),
                        [](const base::Error&) {});
    dropState(tree.root);
    return other;
}

void Mirror::record(std::span<const EditPtr> edits, const ycontrol::Share& share) {
    model::ChangeSet changes(*tree_);
    Recorder(changes, share).record(edits);
    changes.commit();
}

void Mirror::consume(std::span<const EditPtr> edits, const ycontrol::Share& share) {
    model::ChangeSet changes(*tree_);
    Recorder(changes, share).record(edits, true);
    changes.commit();
}

ycontrol::Plan Mirror::reverse(std::span<const EditPtr> edits, const ycontrol::Share& share,
                               ycontrol::DeleteOrder deleteOrder) {
    model::ChangeSet changes(*tree_);
    Recorder(changes, share).record(edits);
    return ycontrol::Plan::ofChange(
        model::Delta::backward(changes), share,
        {.deletes = deleteOrder, .asMerges = true, .changes = &changes, .isBackward = true});
}

ycontrol::Plan Mirror::differences(const Mirror& wanted, const ycontrol::Share& share,
                                   ycontrol::DeleteOrder deleteOrder) const {
    return ycontrol::Plan::ofChange(model::Delta::between(tree_->root, wanted.tree_->root), share,
                                    {deleteOrder, true});
}

}  // namespace backplane::sil
