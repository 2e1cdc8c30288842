#pragma once

#include "server/bus/bus.hpp"
#include "server/reads/graft.hpp"

namespace backplane::server {

/// Which of running's configuration is in the operational datastore (RFC 8342 section 5.3.2): what
/// a card that is in sync has committed, what a card reports, and what no known card has a callback
/// for, since only the server holds that. Use it in one read's view.
class Applied {
public:
    explicit Applied(const Graft& graft) : graft_(graft) {}

    /// Takes the cards as they stand now.
    void follow(const Bus& bus);
    /// True if the node is in use as running has it.
    [[nodiscard]] bool has(const model::Node& node);
    [[nodiscard]] bool shows(const model::Node& node) {
        return !node.schema().config || node.schema().isKey || has(node) || graft_.isReported(node);
    }

private:
    struct Card {
        SharePtr share;
        bool isInSync;
        std::unordered_set<std::string> refused{};  ///< Paths.
    };

    /// The cards that answer for the instances of one schema node.
    struct Cover {
        bool isClaimed = false;
        bool isWhole = false;  ///< One that is in sync takes every instance.
        bool leadsOn = false;  ///< One that is in sync has callbacks further down.
        std::vector<const Card*> inSync{};
        std::size_t lastHit = 0;  ///< Neighbours mostly have one owner.
    };

    Cover& coverOf(const model::SchemaNode& schema);
    [[nodiscard]] static bool hasCommitted(const Card& card, const model::Node& node);

    const Graft& graft_;
    std::vector<Card> cards_;
    std::unordered_map<const model::SchemaNode*, Cover> covers_;
};

}  // namespace backplane::server
