#include "ycontrol/routing/additions.hpp"

#include <algorithm>

#include "model/tree/print.hpp"

namespace backplane::ycontrol {
namespace {

bool anyCovers(const std::vector<model::Path>& paths, const model::Node& node) {
    return std::ranges::any_of(paths, [&](const model::Path& path) { return path.covers(node); });
}

/// Stands for the node's place in its list if that is data, and `withContent`, for all in it.
std::size_t stateAt(const model::Tree& tree, const model::Path& path, bool withContent) {
    base::breathe();
    const auto* node = path.find(tree.root);
    if (node == nullptr || !node->isExplicit()) return 0;
    std::string text;
    if (withContent) model::printXml(text, *node, nullptr, model::losslessly);
    if (node->schema().userOrdered && node->previous() != nullptr)
        text += model::pathOf(*node->previous());
    return std::hash<std::string>()(text) | 1U;
}

}  // namespace

void Additions::collect(const model::Delta& change, const std::vector<model::Path>& targets,
                        bool isCovered, Skips& skips) {
    for (const auto& child : change.children) {
        base::breathe();
        const auto& node = child.node();
        const bool isOwn = isCovered || anyCovers(targets, node);
        const bool isWhole =
            child.before == nullptr || child.after == nullptr || child.schema().isTerminal();
        if (isOwn && (isWhole || (child.moved && child.schema().userOrdered)))
            (isWhole ? skips.nodes : skips.moves)[model::pathOf(node)] = {model::Path::of(node)};
        if (!isWhole) collect(child, targets, isOwn, skips);
    }
}

void Additions::note(std::vector<model::Path> targets, bool skipsCallback,
                     model::ChangeSet& changes, std::size_t start) {
    Additions made;
    if (skipsCallback) {
        const auto& tree = changes.tree();
        auto own = changes.part(start);
        collect(model::Delta::forward(own), targets, false, made.skips_);
        // The difference does not name a leaf that had its value already, or a node whose parent
        // came with it.
        changes.seek(start);
        for (const auto& target : targets) {
            if (!target.steps.empty() &&
                (target.target()->isTerminal() || target.find(tree.root) == nullptr))
                made.skips_.nodes[target.text()] = {target};
        }
        for (const auto side : {&Skip::found, &Skip::left}) {
            changes.seek(side == &Skip::found ? 0 : changes.size());
            for (auto& [text, skip] : made.skips_.nodes)
                skip.*side = stateAt(tree, skip.path, true);
            for (auto& [text, skip] : made.skips_.moves)
                skip.*side = stateAt(tree, skip.path, false);
        }
    }
    made.targets_ = std::move(targets);
    add(made);
}

void Additions::add(const Additions& later) {
    targets_.insert(targets_.end(), later.targets_.begin(), later.targets_.end());
    for (const auto& [text, skip] : later.skips_.nodes) skips_.nodes[text] = skip;
    for (const auto& [text, skip] : later.skips_.moves) skips_.moves[text] = skip;
}

void Additions::review(model::ChangeSet& changes) {
    if (skips_.nodes.empty() && skips_.moves.empty()) return;
    for (const auto side : {&Skip::found, &Skip::left}) {
        changes.seek(side == &Skip::found ? 0 : changes.size());
        for (auto* skips : {&skips_.nodes, &skips_.moves}) {
            std::erase_if(*skips, [&](const auto& entry) {
                return entry.second.*side !=
                       stateAt(changes.tree(), entry.second.path, skips == &skips_.nodes);
            });
        }
    }
}

bool Additions::covers(const model::Node& node) const { return anyCovers(targets_, node); }

bool Additions::skips(const model::Node& node) const {
    if (skips_.nodes.empty()) return false;
    for (auto path = model::Path::of(node); !path.steps.empty(); path.steps.pop_back()) {
        if (skips_.nodes.contains(path.text())) return true;
    }
    return false;
}

bool Additions::skipsMoveOf(const model::Node& entry) const {
    return !skips_.moves.empty() && skips_.moves.contains(model::pathOf(entry));
}

}  // namespace backplane::ycontrol
