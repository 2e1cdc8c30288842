#include "server/transaction/unowned.hpp"

#include <fmt/core.h>

#include <algorithm>

namespace backplane::server {
namespace {

using model::Delta;
using model::Node;
using model::SchemaNode;

constexpr std::size_t maxNamed = 10;

class Search {
public:
    explicit Search(const std::vector<Attendance::Card>& cards) : cards_(cards) {
        for (const auto& card : cards) {
            for (const auto* list : card.share->narrowed) {
                if (divided_.contains(list) || !card.share->takesEditsOf(*list)) continue;
                divided_.insert(list);
                for (const auto* at = list; at != nullptr; at = at->parent) routes_.insert(at);
            }
        }
    }

    void visit(const Delta& delta) {
        base::breathe();
        if (delta.after == nullptr || !routes_.contains(&delta.schema())) return;
        if (delta.before == nullptr) return visit(*delta.after);
        if (!check(*delta.after)) return;
        for (const auto& child : delta.children) visit(child);
    }

    std::vector<const Node*> unowned;
    std::set<const SchemaNode*> written;  ///< The divided lists.

private:
    void visit(const Node& node) {
        if (!check(node)) return;
        for (const auto run : node.runs()) {
            if (!routes_.contains(&run.first->schema())) continue;
            for (const auto& child : run) visit(child);
        }
    }

    /// False for an entry without an owner.
    bool check(const Node& node) {
        const auto& list = node.schema();
        if (!divided_.contains(&list)) return true;
        written.insert(&list);
        // Neighbours mostly have one owner, so the search starts at the last.
        for (std::size_t tried = 0; tried < cards_.size(); ++tried) {
            const auto& share = *cards_[last_].share;
            if (share.admitsAll(node) && share.takesEditsOf(list)) return true;
            last_ = (last_ + 1) % cards_.size();
        }
        unowned.push_back(&node);
        return false;
    }

    const std::vector<Attendance::Card>& cards_;
    std::set<const SchemaNode*> divided_;
    std::set<const SchemaNode*> routes_;
    std::size_t last_ = 0;
};

}  // namespace

std::vector<std::string> unownedEntries(const Delta& delta,
                                        const std::vector<Attendance::Card>& cards,
                                        const std::function<bool(const model::Path&)>& visible) {
    Search search(cards);
    search.visit(delta);
    std::erase_if(search.unowned,
                  [&](const Node* entry) { return !visible(model::Path::of(*entry)); });
    const auto named = std::min(search.unowned.size(), maxNamed);
    std::vector<std::string> warnings;
    for (const auto* entry : std::span(search.unowned).first(named))
        warnings.push_back(model::shownPathOf(*entry) + " has no owner: no card's --own takes it");
    if (search.unowned.size() > named)
        warnings.push_back(
            fmt::format("{} more entries have no owner", search.unowned.size() - named));
    for (const auto& card : cards) {
        for (const auto& scope : card.share->scopes) {
            const auto isWritten = [&](const auto& step) {
                return search.written.contains(step.schema);
            };
            const auto warning = std::ranges::any_of(scope.steps, isWritten) ? scope.warning() : "";
            if (!warning.empty() && warnings.size() <= 2 * maxNamed)
                warnings.push_back(card.subsystem->id + ": " + warning);
        }
    }
    return warnings;
}

}  // namespace backplane::server
