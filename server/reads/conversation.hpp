#pragma once

#include "server/reads/state_fetch.hpp"

namespace backplane::server {

/// Asks one batch's question, and turns the answers into nodes.
class Conversation {
public:
    using Parent = ycontrol::GetRequest::Parent;

    Conversation(StateFetch& fetch, const Batch& batch);

    /// With `last`, it asks for the entries after those keys.
    Future<Answer> ask(std::vector<Parent> parents, const model::Keys* last);
    /// For the next page of a list's end, or to say that it is not wanted.
    Future<Answer> askForRest(std::uint32_t id, bool drop);
    /// For a sub-agent that keeps its addresses in upper case. True if the question found nothing,
    /// and now has its keys so.
    bool respell();
    /// Null where there is no data, or the sub-agent has disconnected.
    const ycontrol::GetResponse* responseIn(const Answer& answer, std::size_t results);

    // These run in the read's view.
    model::Node& parentNode(const Parent& parent);
    /// Adds a result to the tree. `last` gets the keys of its last entry, if it has one.
    void take(const Parent& keys, const ycontrol::GetResult& result,
              std::optional<model::Keys>& last);
    /// Null if the entry is bad, or not this sub-agent's to report.
    model::NodePtr bindEntry(const model::Node& parent, const ycontrol::GetEntry& entry,
                             std::optional<model::Keys>* last);
    model::Node& keep(model::Node& parent, model::NodePtr entry, const std::string& origin);

    [[nodiscard]] const Batch& batch() const { return batch_; }
    [[nodiscard]] const Subsystem& subsystem() const { return *owner_.subsystem; }
    [[nodiscard]] bool isGone() const { return isGone_; }

private:
    [[nodiscard]] std::string keysFor(const Parent& parent, const model::Keys* last) const;
    model::NodePtr entryFrom(const model::Node& parent, const ycontrol::GetEntry& entry);
    bool mayReport(const model::Node& node);
    void prune(model::Node& node);
    void keepOneCase(model::Node& node, const model::SchemaNode& owner,
                     const std::string& activeCase);
    void noteOrigin(const model::Node& node, const std::string& origin);
    void takeSiblings(model::Node& parent, const ycontrol::GetResult& result);

    StateFetch& fetch_;
    const Batch& batch_;
    const Source& owner_;
    std::string instance_;
    ycontrol::Caller caller_;
    base::Report report_;
    std::map<const model::SchemaNode*, std::string> lastRespelled_;
    bool isGone_ = false;
    bool hasFound_ = false;
    bool isRespelled_ = false;
};

}  // namespace backplane::server
