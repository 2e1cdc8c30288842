#pragma once

#include <list>

#include "server/reads/list_tail.hpp"

namespace backplane::server {

/// Gathers the state that a selection needs into the read's draft, but for the ends of long lists
/// that can be printed as they come.
class StateQueries {
public:
    StateQueries(StateFetch& fetch, StateRules& rules)
        : fetch_(fetch), rules_(rules), order_(fetch.runtime.loop) {}

    /// A sub-agent that disconnects meanwhile is left out; one that is there and does not answer
    /// fails the read.
    Task<> run(const model::Selection& wanted);

    [[nodiscard]] std::list<ListTail>& tails() { return tails_; }

private:
    Task<> converse(Conversation& conversation);
    void takeAnswer(Conversation& conversation, std::size_t first, std::size_t count,
                    const Answer& answer);
    [[nodiscard]] bool canWait(const ListTail& tail) const;
    Task<> gatherTails();

    StateFetch& fetch_;
    StateRules& rules_;
    Mutex order_;
    std::deque<Batch> batches_;
    std::list<Conversation> conversations_;
    std::list<ListTail> tails_;
};

}  // namespace backplane::server
