#pragma once

#include "server/bus/bus.hpp"
#include "server/datastore/versions.hpp"
#include "server/reads/state_settler.hpp"
#include "server/service/read.hpp"

// Asks sub-agents for state. A node whose parent entries come from another get callback must wait
// for that answer, so a read goes in rounds; within one, all owners are asked at once.

namespace backplane::server {

/// A live sub-agent, with the share that it had when the read began.
struct Source {
    SubsystemPtr subsystem;
    SharePtr share;
};

/// What the parts of one read share.
struct StateFetch {
    Runtime& runtime;
    const Options& options;
    Bus& bus;
    const Read& request;
    const Snapshot& snapshot;
    Graft& graft;
    StateSettler& settler;
    model::FilterBudget& budget;
    std::vector<Source> sources{};
    std::size_t entries = 0;
    /// Entries, by path, that running cannot give an owner. Each is with whoever reported it.
    std::set<std::pair<const Source*, std::string>> claims{};
    /// How each sub-agent wrote the hexadecimal keys that it did not report in lower case.
    std::map<std::pair<const Source*, std::string>, std::string> spellings{};
};

/// The same question to one sub-agent, about one node below many parents.
struct Batch {
    const Source* owner;
    const model::SchemaNode* target;
    model::Step step;  ///< With the keys that the filter fixes.
    std::string matches;
    std::optional<std::vector<const model::SchemaNode*>> select;
    bool hasLaterRounds = false;  ///< Others are asked about what is below its answers.
    std::deque<ycontrol::GetRequest::Parent> parents{};
};

/// Adds the questions of one round. Returns the number of rounds that the read needs.
unsigned planQueries(const StateFetch& fetch, const model::Selection& selection, unsigned round,
                     std::deque<Batch>& batches);

}  // namespace backplane::server
