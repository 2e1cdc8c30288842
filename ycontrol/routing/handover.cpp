#include "ycontrol/routing/handover.hpp"

#include <algorithm>

#include "ycontrol/routing/coverage.hpp"

namespace backplane::ycontrol {
namespace {

using model::Delta;
using model::Node;
using model::SchemaNode;
using Scopes = std::vector<const Scope*>;

/// The leaf that `delta`'s node held before the change, or null.
const Node* earlierLeaf(const Delta& delta, const SchemaNode& leaf) {
    if (delta.before == nullptr) return nullptr;
    if (delta.before == delta.after) {
        const auto& next = leaf.ancestor(delta.schema().depth + 1);
        for (const auto& child : delta.children) {
            if (&child.schema() == &next) return earlierLeaf(child, leaf);
        }
    }
    return model::firstInstance(*delta.before, leaf);
}

void revert(Node& copy, const Delta& delta) {
    for (const auto& child : delta.children) {
        auto* later = child.after != nullptr ? copy.findSame(*child.after) : nullptr;
        if (later != nullptr && child.before == child.after) {
            revert(*later, child);
            continue;
        }
        if (later != nullptr) copy.remove(*later);
        if (child.before != nullptr) copy.insert(child.before->clone(&copy));
    }
}

/// An entry as it was before the change.
std::shared_ptr<const Node> earlierCopy(const Delta& delta) {
    const std::shared_ptr<Node> copy = delta.before->clone(delta.after->parent());
    if (!delta.isReplaced()) revert(*copy, delta);
    return copy;
}

/// Adds what the share sees of a node that exists in both states. `old` is the node in a copy of
/// the earlier state, where scopes read the leafs as they were.
void addAsSeen(std::vector<Delta>& out, const Delta& delta, const Node& old, const Share& share) {
    const bool was = share.admits(old);
    const bool is = share.admits(*delta.after);
    if (was != is) out.push_back(was ? Delta{&old} : Delta{nullptr, delta.after});
    if (!was || !is) return;
    Delta seen{delta.before == delta.after ? delta.before : &old, delta.after, delta.moved,
               delta.tail};
    std::unordered_set<const Node*> changed;
    for (const auto& child : delta.children) {
        changed.insert(child.after);
        const auto* earlier = child.before != nullptr ? old.findSame(*child.before) : nullptr;
        if (earlier != nullptr && child.after != nullptr) {
            addAsSeen(seen.children, child, *earlier, share);
        } else {
            seen.children.push_back({earlier, child.after, false, child.tail});
        }
    }
    const auto holdsNarrowed = [&](const Node& child) {
        return std::ranges::any_of(
            share.narrowed, [&](const auto* list) { return child.schema().contains(*list); });
    };
    model::forEachChild(*delta.after, [&](const Node& child) {
        if (!changed.contains(&child) && holdsNarrowed(child))
            addAsSeen(seen.children, {&child, &child}, *old.findSame(child), share);
    });
    if (seen.before != seen.after || seen.moved || !seen.empty()) out.push_back(std::move(seen));
}

/// Of the scopes that lead to the entry's list, those that admit it.
Scopes admitting(const Scopes& scopes, const Delta& entry, bool earlier) {
    const auto valueOf = [&](const SchemaNode& leaf) -> const Node* {
        return earlier && !leaf.isKey ? earlierLeaf(entry, leaf)
                                      : model::firstInstance(*entry.after, leaf);
    };
    Scopes kept;
    for (const auto* scope : scopes) {
        const auto& step = scope->steps[entry.schema().depth - 1];
        if (step.schema == &entry.schema() &&
            (!step.test || step.test->judge(valueOf) == Verdict::Yes))
            kept.push_back(scope);
    }
    return kept;
}

/// `scopes` are those that go on below the node of `delta`.
std::optional<Delta> rewrite(const Delta& delta, const Share& share, const Scopes& scopes) {
    std::unordered_map<const Delta*, std::vector<Delta>> rewritten;
    for (const auto& child : delta.children) {
        const auto& schema = child.schema();
        if (child.before == nullptr || child.after == nullptr || schema.isTerminal()) continue;
        const auto was = admitting(scopes, child, true);
        const auto is = admitting(scopes, child, false);
        const auto endsHere = [&](const Scope* scope) {
            return scope->steps.size() == schema.depth;
        };
        if (std::ranges::any_of(was, endsHere) && std::ranges::any_of(is, endsHere)) continue;
        if (was != is) {
            auto& parts = rewritten[&child];
            const auto old = earlierCopy(child);
            addAsSeen(parts, child, *old, share);
            for (auto& part : parts) part.copy = old;
        } else if (auto inner = is.empty() ? std::nullopt : rewrite(child, share, is)) {
            rewritten[&child].push_back(std::move(*inner));
        }
    }
    if (rewritten.empty()) return std::nullopt;
    Delta result{delta.before, delta.after, delta.moved, delta.tail, {}, delta.copy};
    for (const auto& child : delta.children) {
        if (const auto found = rewritten.find(&child); found != rewritten.end()) {
            std::ranges::move(found->second, std::back_inserter(result.children));
        } else if (share.admits(child.node())) {
            result.children.push_back(child);
        }
    }
    return result;
}

}  // namespace

std::shared_ptr<const Delta> withHandovers(const Delta& delta, const Share& share) {
    const auto canChange = [](const Scope& scope) {
        return std::ranges::any_of(scope.steps,
                                   [](const auto& step) { return !step.leafs.empty(); });
    };
    if (std::ranges::none_of(share.scopes, canChange)) return nullptr;
    Scopes scopes;
    for (const auto& scope : share.scopes) scopes.push_back(&scope);
    auto result = rewrite(delta, share, scopes);
    return result ? std::make_shared<Delta>(std::move(*result)) : nullptr;
}

Earlier::Earlier(const PlanOptions& options, const Share& share, bool isRewritten)
    : options_(options), share_(share), isRewritten_(isRewritten) {
    if (auto* changes = options.changes) changes->seek(options.isBackward ? changes->size() : 0);
}

Earlier::~Earlier() {
    if (auto* changes = options_.changes) changes->seek(options_.isBackward ? 0 : changes->size());
}

const Node* Earlier::find(const Node* before) const {
    // The copy of an entry that was handed over does not keep the order of its lists.
    if (before != nullptr && isRewritten_)
        before = model::Path::of(*before).find(before->ancestor(0));
    return before != nullptr && Coverage(share_).exists(*before) ? before : nullptr;
}

}  // namespace backplane::ycontrol
