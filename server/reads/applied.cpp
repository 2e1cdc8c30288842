#include "server/reads/applied.hpp"

namespace backplane::server {
namespace {

using model::Node;
using model::SchemaNode;

/// An entry that a scope names is the card's too, if a callback lies anywhere below it.
bool claims(const ycontrol::Share& share, const SchemaNode& node) {
    return share.styleOf(node) != nullptr ||
           (share.narrows(node) && share.editRoutes.contains(&node)) ||
           (node.parent != nullptr && claims(share, *node.parent));
}

}  // namespace

void Applied::follow(const Bus& bus) {
    covers_.clear();
    cards_.clear();
    for (const auto& subsystem : bus.all()) {
        if (subsystem->share->edits.empty()) continue;
        auto& card = cards_.emplace_back(Card{subsystem->share, subsystem->takesCommits()});
        if (subsystem->stage != Stage::Degraded) continue;
        for (const auto& entry : subsystem->refused) card.refused.insert(entry.path);
    }
}

Applied::Cover& Applied::coverOf(const SchemaNode& schema) {
    const auto [known, isNew] = covers_.try_emplace(&schema);
    auto& cover = known->second;
    for (const auto& card : isNew ? std::span(cards_) : std::span<Card>()) {
        if (!claims(*card.share, schema)) {
            cover.leadsOn |= card.isInSync && card.share->editRoutes.contains(&schema);
            continue;
        }
        cover.isClaimed = true;
        if (!card.isInSync) continue;
        cover.inSync.push_back(&card);
        cover.isWhole |= card.share->scopes.empty() && card.refused.empty();
    }
    return cover;
}

bool Applied::hasCommitted(const Card& card, const Node& node) {
    if (!card.share->admitsAll(node)) return false;
    for (const auto* at = &node; !card.refused.empty() && at != nullptr; at = at->parent()) {
        if (card.share->editRoutes.contains(&at->schema()) &&
            card.refused.contains(model::pathOf(*at)))
            return false;
    }
    return true;
}

bool Applied::has(const Node& node) {
    auto& cover = coverOf(node.schema());
    if (!cover.isClaimed || cover.isWhole) return true;
    for (std::size_t tried = 0; tried < cover.inSync.size(); ++tried) {
        if (hasCommitted(*cover.inSync[cover.lastHit], node)) return true;
        cover.lastHit = (cover.lastHit + 1) % cover.inSync.size();
    }
    return cover.leadsOn && model::anyChild(*model::Glance(node), [&](const Node& child) {
               return child.schema().config && child.isExplicit() && has(child);
           });
}

}  // namespace backplane::server
