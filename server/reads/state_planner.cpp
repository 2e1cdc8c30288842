// Works out which sub-agent must be asked for what.

#include <algorithm>

#include "server/reads/state_fetch.hpp"

namespace backplane::server {
namespace {

using model::Kind;
using model::Node;
using model::SchemaNode;
using model::Selection;
using Owners = std::vector<const Source*>;

/// The parts of the filter that apply at one node. Any one of them selects.
struct Wanted {
    bool whole = false;
    std::vector<const Selection*> parts{};

    /// Counted from the node that is selected whole, as a depth is. Zero if that is not sure.
    unsigned level = 0;

    [[nodiscard]] Wanted below(const SchemaNode& child) const {
        Wanted inner{whole, {}, level != 0 ? level + 1 : 0};
        for (const auto* part : whole ? std::span<const Selection* const>() : std::span(parts)) {
            const bool isMatched =
                std::ranges::count(part->matches, &child, &Selection::Match::first) != 0;
            inner.whole |= part->whole || isMatched;
            if (part->whole && !isMatched && parts.size() == 1)
                inner.level = child.depth == 1 ? 1 : 2;
            for (const auto& selection : part->children) {
                if (selection.schema == &child) inner.parts.push_back(&selection);
            }
        }
        return inner;
    }
    [[nodiscard]] bool any() const { return whole || !parts.empty(); }
};

class QueryPlanner {
public:
    QueryPlanner(const StateFetch& fetch, unsigned round, std::deque<Batch>& batches)
        : isOperational_(fetch.request.state == Read::State::Operational &&
                         !fetch.request.print.onlyState),
          depth_(fetch.request.filter.xpath ? UINT_MAX : fetch.request.print.depth),
          round_(round),
          fetch_(fetch),
          batches_(batches) {
        for (const auto& source : fetch.sources) {
            everyone_.push_back(&source);
            getters_.insert(source.share->getters.begin(), source.share->getters.end());
        }
        for (const auto* getter : getters_) {
            for (const auto* node = getter; node->parent != nullptr; node = node->parent) {
                auto& children = routes_[node->parent];
                if (std::ranges::count(children, node) == 0) children.push_back(node);
            }
        }
    }

    unsigned run(const Selection& selection, const Node& root) {
        root_ = &root;
        visit(root.schema(), &root, {false, {&selection}}, everyone_, 0);
        return rounds_;
    }

private:
    [[nodiscard]] bool needs(const SchemaNode& node, const Wanted& wanted) const {
        if (fetch_.request.onlyConfig && !node.config) return false;
        if (!wanted.any() || isOperational_ || node.state) return wanted.any();
        return node.holdsState && std::ranges::any_of(node.children, [&](const SchemaNode* child) {
                   return needs(*child, wanted.below(*child));
               });
    }

    [[nodiscard]] bool isWithinDepth(const SchemaNode& node, const Wanted& wanted) const {
        if (wanted.level > depth_) fetch_.settler.tooDeep.insert(&node);
        return wanted.level <= depth_;
    }

    /// A container at the last level is shown only if it holds something.
    [[nodiscard]] bool isLastAndMayBeEmpty(const SchemaNode& schema, const Node* parent,
                                           const Wanted& wanted) const {
        const bool isWhole = wanted.whole || std::ranges::any_of(wanted.parts, &Selection::whole);
        if (!schema.isStructural() || !isWhole || (wanted.whole ? wanted.level : 1) != depth_)
            return false;
        const auto* node = parent != nullptr ? parent->first(schema) : nullptr;
        return node == nullptr || !node->isExplicit();
    }

    /// `node` is null for a container of state that nobody has reported yet.
    void visit(const SchemaNode& schema, const Node* node, const Wanted& wanted,
               const Owners& owners, unsigned gettersAbove) {
        const auto route = routes_.find(&schema);
        if (route == routes_.end()) return;
        for (const auto* child : route->second) {
            if (child->kind == Kind::Choice) {
                const auto isNeeded = [&](const SchemaNode* member) {
                    const auto inner = wanted.below(*member);
                    return needs(*member, inner) && isWithinDepth(*member, inner);
                };
                if (gettersAbove == round_ && std::ranges::any_of(child->children, isNeeded))
                    ask(*child, {true}, node, owners);
                continue;
            }
            auto inner = wanted.below(*child);
            if (!needs(*child, inner) || !isWithinDepth(*child, inner)) continue;
            if (isLastAndMayBeEmpty(*child, node, inner)) inner = {true};
            const bool isGetter = getters_.contains(child);
            if (isGetter && gettersAbove == round_) ask(*child, inner, node, owners);
            if (!routes_.contains(child)) continue;
            if (isGetter && gettersAbove == round_) {
                rounds_ = round_ + 2;
            } else {
                descend(*child, node, inner, owners, gettersAbove + (isGetter ? 1 : 0));
            }
        }
    }

    void descend(const SchemaNode& schema, const Node* parent, const Wanted& wanted, Owners owners,
                 unsigned gettersAbove) {
        if (schema.extension("yumaworks-extensions", "sil-aio-get2") != nullptr) {
            std::erase_if(
                owners, [&](const auto& owner) { return owner->share->getters.contains(&schema); });
        }
        if (schema.kind != Kind::List) {
            const auto* node = parent != nullptr ? parent->first(schema) : nullptr;
            if (node != nullptr || (schema.state && !schema.presence))
                visit(schema, node, wanted, owners, gettersAbove);
            return;
        }
        if (parent == nullptr || schema.keys.empty()) return;
        const bool isNarrowed = std::ranges::any_of(
            owners, [&](const auto& owner) { return owner->share->narrows(schema); });
        const auto enter = [&](const Node& entry, const Wanted& own) {
            Owners admitted;
            if (isNarrowed) admitted = ownersOf(entry, owners);
            for (const auto* key : schema.keys) keys_.emplace_back(entry.first(*key)->value());
            visit(schema, &entry, own, isNarrowed ? admitted : owners, gettersAbove);
            keys_.resize(keys_.size() - schema.keys.size());
        };
        if (wanted.whole) {
            for (const auto& entry : parent->all(schema)) enter(entry, wanted);
            return;
        }
        for (const auto& [entry, own] : matchingEntries(*parent, wanted)) {
            base::breathe();
            enter(*entry, own);
        }
    }

    [[nodiscard]] Owners ownersOf(const Node& entry, const Owners& candidates) const {
        const auto path = fetch_.claims.empty() ? "" : model::pathOf(entry);
        Owners owners;
        std::ranges::copy_if(candidates, std::back_inserter(owners), [&](const auto& owner) {
            return owner->share->admits(entry) ||
                   (!path.empty() && fetch_.claims.contains({owner, path}));
        });
        return owners;
    }

    /// Matches on state cannot be judged before it is read, so they rule nothing out.
    [[nodiscard]] std::vector<std::pair<const Node*, Wanted>> matchingEntries(
        const Node& parent, const Wanted& wanted) const {
        std::vector<std::pair<const Node*, Wanted>> entries;
        std::unordered_map<const Node*, std::size_t> indexes;
        for (const auto* part : wanted.parts) {
            for (const auto* entry : part->candidates(parent)) {
                fetch_.budget.spend(1 + part->matches.size());
                const auto mayHold = [&](const Selection::Match& match) {
                    return (match.first->state && !match.first->isKey) ||
                           Selection::holds(*entry, match, {});
                };
                if (!std::ranges::all_of(part->matches, mayHold)) continue;
                const auto index = wanted.parts.size() == 1
                                       ? entries.size()
                                       : indexes.try_emplace(entry, entries.size()).first->second;
                if (index == entries.size()) entries.emplace_back(entry, Wanted());
                entries[index].second.parts.push_back(part);
            }
        }
        return entries;
    }

    /// The parts to ask about, of which no two take one entry: its lists without keys would come
    /// twice. Null asks for everything.
    std::vector<const Selection*> questionsFor(const Wanted& wanted) {
        if (wanted.whole) return {nullptr};
        if (wanted.parts.size() == 1) return wanted.parts;
        std::vector<const Selection*> parts;
        std::map<model::Keys, std::size_t> places;
        for (const auto* part : wanted.parts) {
            const auto keys = part->fixedKeys();
            if (!keys ||
                std::ranges::any_of(*keys, [](const auto& key) { return base::trim(key) != key; }))
                return {nullptr};
            const auto [place, isNew] = places.try_emplace(*keys, parts.size());
            if (isNew) {
                parts.push_back(part);
                continue;
            }
            auto& whole =
                wholeEntries_.try_emplace({part->schema, *keys}, Selection{part->schema, true})
                    .first->second;
            for (auto i = whole.matches.size(); i < keys->size(); ++i)
                whole.matches.emplace_back(part->schema->keys[i], (*keys)[i]);
            parts[place->second] = &whole;
        }
        return parts;
    }

    void ask(const SchemaNode& target, const Wanted& wanted, const Node* parent,
             const Owners& owners) {
        for (const auto* part : questionsFor(wanted)) {
            for (const auto& owner : owners) {
                if (!owner->share->getters.contains(&target) ||
                    !mayOwn(*owner, target, parent, part))
                    continue;
                const auto [entry, isNew] = indexes_.try_emplace({owner, &target, part}, SIZE_MAX);
                if (isNew) entry->second = addBatch(owner, target, part);
                if (entry->second != SIZE_MAX) batches_[entry->second].parents.push_back({keys_});
            }
        }
    }

    /// Guarantee 5: a keyed read asks only the owner.
    bool mayOwn(const Source& owner, const SchemaNode& target, const Node* parent,
                const Selection* part) const {
        const auto keys =
            part != nullptr && owner.share->narrows(target) ? part->fixedKeys() : std::nullopt;
        if (!keys) return true;
        std::vector<model::NodePtr> chain;
        for (auto depth = parent != nullptr ? target.depth : 0; depth < target.depth; ++depth) {
            chain.push_back(std::make_unique<Node>(target.ancestor(depth),
                                                   chain.empty() ? nullptr : chain.back().get()));
            if (!chain.back()->schema().keys.empty()) return true;
        }
        Node entry(target, parent != nullptr ? parent : chain.back().get());
        for (std::size_t i = 0; i < keys->size(); ++i)
            entry.insert(std::make_unique<Node>(*target.keys[i], &entry, model::Value{(*keys)[i]}));
        return owner.share->judge(entry, root_) != ycontrol::Verdict::No;
    }

    /// Returns SIZE_MAX if nothing that the callback covers is wanted.
    std::size_t addBatch(const Source* owner, const SchemaNode& target, const Selection* part) {
        Batch batch{owner, &target, {&target}, "", std::nullopt};
        batch.hasLaterRounds = routes_.contains(&target);
        batch.step.keys.resize(target.keys.size());
        if (part != nullptr && !target.isTerminal()) {
            for (const auto& [leaf, text] : part->matches) {
                if (leaf->kind == Kind::Any) continue;
                const auto value = model::tryParseValue(*leaf, text);
                if (!value) return SIZE_MAX;
                // The filter takes padding as optional, which a sub-agent would not.
                if (base::trim(text) != text) continue;
                if (leaf->isKey)
                    batch.step.keys[std::size_t(std::ranges::find(target.keys, leaf) -
                                                target.keys.begin())] = text;
                // A card that leaves a default out would take that for a mismatch.
                if (!leaf->isKey && leaf->state && leaf->defaults.empty())
                    model::printXml(batch.matches, Node(*leaf, nullptr, *value), nullptr, {});
            }
            const Wanted wanted{false, {part}};
            const bool isAllInOne =
                target.extension("yumaworks-extensions", "sil-aio-get2") != nullptr;
            if (!part->whole) {
                std::ranges::copy_if(
                    target.children, std::back_inserter(batch.select.emplace()),
                    [&](const SchemaNode* child) {
                        return !child->isKey && needs(*child, wanted.below(*child)) &&
                               (isAllInOne || !owner->share->getters.contains(child));
                    });
                if (batch.select->empty() && target.isStructural()) return SIZE_MAX;
            }
        }
        batches_.push_back(std::move(batch));
        return batches_.size() - 1;
    }

    bool isOperational_;
    unsigned depth_;
    unsigned round_;
    const StateFetch& fetch_;
    const Node* root_ = nullptr;
    unsigned rounds_ = 0;
    std::deque<Batch>& batches_;
    Owners everyone_;
    std::set<const SchemaNode*> getters_;
    std::unordered_map<const SchemaNode*, std::vector<const SchemaNode*>>
        routes_;  ///< Children that lead to a getter.
    std::map<std::tuple<const Source*, const SchemaNode*, const Selection*>, std::size_t> indexes_;
    std::map<std::pair<const SchemaNode*, model::Keys>, Selection> wholeEntries_;
    ycontrol::Strings keys_;
};

}  // namespace

unsigned planQueries(const StateFetch& fetch, const Selection& selection, unsigned round,
                     std::deque<Batch>& batches) {
    return QueryPlanner(fetch, round, batches).run(selection, fetch.snapshot.tree->root);
}

}  // namespace backplane::server
