#pragma once

#include "server/reads/graft.hpp"
#include "server/reads/state_rules.hpp"

namespace backplane::server {

/// Follows what cards have reported with what YANG implies (RFC 7950 section 8.1): a choice has one
/// case, nothing stays under a false `when`, and what was left out has its default. Use it in the
/// read's view.
class StateSettler {
public:
    StateSettler(StateRules& rules, Graft& graft, bool isOperational)
        : rules_(rules), graft_(graft), isOperational_(isOperational) {}

    /// A sub-agent's word on a choice.
    void setActiveCase(const model::Node& parent, const model::SchemaNode& choice,
                       std::string name) {
        activeCases_.emplace(std::pair(&parent, &choice), std::move(name));
    }
    /// Call it once, when all is in but the ends of long lists.
    void settleAll(model::Node& root);
    /// For an entry that is not linked yet. Until settleAll() it does nothing.
    void settleLate(model::Node& entry);
    /// True if settleAll() found that the node can have no such children.
    [[nodiscard]] bool hasRuledOut(const model::Node& parent,
                                   const model::SchemaNode& child) const {
        return !parent.isAttached() || ruledOut_.contains({&parent, &child});
    }

    std::set<const model::SchemaNode*> asked;    ///< The get callbacks of the cards that are there.
    std::set<const model::SchemaNode*> getters;  ///< Those of every card.
    std::set<const model::SchemaNode*> away;     ///< Those of the cards that are not there.
    std::set<const model::SchemaNode*> tooDeep;  ///< At and below these, none was called.

private:
    using Trait = bool StateRules::Traits::*;
    using Place = std::pair<const model::Node*, const model::SchemaNode*>;

    void settle(model::Node& top);
    /// Runs `step` on each reported node that has the trait, from the top down.
    void walk(model::Node& node, Trait trait, const std::function<void(model::Node&)>& step);
    void choose(model::Node& node, const model::SchemaNode& owner);
    [[nodiscard]] const model::SchemaNode* activeCase(const model::Node& node,
                                                      const model::SchemaNode& choice) const;
    /// These two return true if they changed anything.
    bool fill(model::Node& node);
    bool prune(model::Node& node);
    /// The callback that reports the node, or null.
    [[nodiscard]] const model::SchemaNode* getterOf(const model::SchemaNode& node) const;
    [[nodiscard]] bool knowsState(const model::Dependency& read) const;
    [[nodiscard]] bool knowsConfig(const model::Node& parent, const model::Dependency& read) const;
    [[nodiscard]] bool canJudge(const model::Node& parent, const model::SchemaNode& child);
    void removeAll(model::Node& parent, const model::SchemaNode& child);

    StateRules& rules_;
    Graft& graft_;
    bool isOperational_;
    bool isSettled_ = false;
    bool hasPutOff_ = false;  ///< A default's `when` was false, which another default may change.
    std::map<Place, std::string> activeCases_;
    std::set<Place> ruledOut_;
};

}  // namespace backplane::server
