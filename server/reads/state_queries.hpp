#pragma once
#include "server/bus/bus.hpp"
#include "server/datastore/datastore.hpp"
#include "server/reads/overlay.hpp"
#include "server/service/read.hpp"

// Asks sub-agents for state. A node whose parent entries come from another get callback must wait
// for that answer, so a read goes in rounds; within one, all owners are asked at once.

namespace backplane::server {

struct StateFetch {
    Tasks& tasks;
    const Options& options;
    Datastore& datastore;
    Bus& bus;
    const Read& request;
    Overlay& overlay;
    std::size_t entries = 0;
    /// Entries, by path, that running cannot give an owner. Each is with whoever reported it.
    std::set<std::pair<const Subsystem*, std::string>> claims{};
};

/// The same question to one sub-agent, about one node below many parents.
struct Batch {
    SubsystemPtr owner;
    const model::SchemaNode* target;
    model::Step step;  ///< With the keys that the filter fixes.
    std::string matches;
    std::optional<std::vector<const model::SchemaNode*>> select;
    std::vector<ycontrol::GetRequest::Parent> parents{};
};

/// Adds the questions of one round. Returns the number of rounds that the read needs.
unsigned planQueries(const StateFetch& fetch, const model::Selection& selection,
                     const model::Node& root, unsigned round, std::vector<Batch>& batches);
/// Puts the answers into the overlay. A sub-agent that disconnects meanwhile is left out; one that
/// is there and does not answer fails the read.
Task<> runQueries(StateFetch& fetch, std::vector<Batch> batches);

}  // namespace backplane::server
