#include "server/reads/state_queries.hpp"

#include <algorithm>

namespace backplane::server {
namespace {

/// An answer is held whole while it is decoded.
constexpr std::size_t parentsPerMessage = 500;
// One that cannot report its progress within a batch must answer each within the time limit.
constexpr std::size_t unpacedParentsPerMessage = 64;
constexpr std::size_t plainRequestsAtOnce = 128;

}  // namespace

void StateQueries::takeAnswer(Conversation& conversation, std::size_t first, std::size_t count,
                              const Answer& answer) {
    const auto& batch = conversation.batch();
    const auto* response = conversation.responseIn(answer, count);
    const bool isOneEntry = !batch.target->keys.empty() && batch.step.isComplete();
    for (std::size_t i = 0; response != nullptr && i < count; ++i) {
        const auto& result = i == 0 ? response->result : response->ours.value().results[i - 1];
        const auto& parent = batch.parents[first + i];
        std::optional<model::Keys> last;
        conversation.take(parent, result, last);
        ycontrol::Number rest;
        for (const auto& kept : response->ours ? std::span(response->ours->rests)
                                               : std::span<const ycontrol::GetResponse::Rest>()) {
            if (kept.result == i) rest = kept.id;
        }
        if (batch.target->kind == model::Kind::List && (rest || (result.moreData && !isOneEntry)))
            tails_.emplace_back(conversation, parent, rest, std::move(last));
    }
}

Task<> StateQueries::converse(Conversation& conversation) {
    const auto& parents = conversation.batch().parents;
    const auto& subsystem = conversation.subsystem();
    const auto perMessage = subsystem.isPaced()    ? parentsPerMessage
                            : subsystem.isExtended ? unpacedParentsPerMessage
                                                   : 1;
    const auto atOnce = subsystem.isExtended ? 2 : plainRequestsAtOnce;
    std::deque<Future<Answer>> asked;
    Mutex::Guard turn;
    for (std::size_t first = 0; first < parents.size() && !conversation.isGone();
         first += perMessage) {
        for (auto next = first + asked.size() * perMessage;
             next < parents.size() && asked.size() < atOnce; next += perMessage) {
            const auto from = parents.begin() + std::ptrdiff_t(next);
            asked.push_back(conversation.ask(
                {from, from + std::ptrdiff_t(std::min(perMessage, parents.size() - next))},
                nullptr));
        }
        // Each page must be cut from the same order, whichever card answers first.
        if (fetch_.request.page && !turn) turn = co_await order_.lock();
        const auto answer = co_await asked.front();
        asked.pop_front();
        co_await fetch_.runtime.slices.run(fetch_.snapshot.view(), [&] {
            takeAnswer(conversation, first, std::min(perMessage, parents.size() - first), answer);
        });
    }
    if (turn) co_await gatherTails();
    turn = {};
    if (conversation.respell()) co_await converse(conversation);
}

/// True if each entry can be judged and printed by itself.
bool StateQueries::canWait(const ListTail& tail) const {
    const auto& request = fetch_.request;
    const auto& list = tail.list();
    const auto addsToIt = [&](const Batch& other) {
        return &other != &tail.batch() && other.target == &list &&
               std::ranges::count(other.parents, tail.keys().keys, &Conversation::Parent::keys) !=
                   0;
    };
    return (request.send || request.page) && list.state && !tail.batch().hasLaterRounds &&
           !rules_.isReadAcross(list) &&
           (!request.filter.xpath || model::Selection::isPlainAbove(*request.filter.xpath, list)) &&
           std::ranges::none_of(batches_, addsToIt);
}

Task<> StateQueries::gatherTails() {
    std::vector<Task<>> tasks;
    std::list<ListTail> gathered;
    for (auto next = tails_.begin(); next != tails_.end();) {
        const auto tail = next++;
        if (canWait(*tail)) continue;
        gathered.splice(gathered.end(), tails_, tail);
        tasks.push_back(
            fetch_.runtime.slices.run(fetch_.snapshot.view(), [tail] { tail->gather(); }));
    }
    co_await fetch_.runtime.tasks.all(std::move(tasks));
}

Task<> StateQueries::run(const model::Selection& wanted) {
    auto& settler = fetch_.settler;
    for (const auto& subsystem : fetch_.bus.all()) {
        const auto& getters = subsystem->share->getters;
        settler.getters.insert(getters.begin(), getters.end());
        if (!subsystem->isLive()) settler.away.insert(getters.begin(), getters.end());
        if (!subsystem->isLive() || getters.empty()) continue;
        fetch_.sources.push_back({subsystem, subsystem->share});
        settler.asked.insert(getters.begin(), getters.end());
    }
    if (fetch_.sources.empty()) co_return;
    model::Selection selection;
    co_await fetch_.runtime.slices.run({}, [&] { rules_.widen(selection = wanted); });
    for (unsigned round = 0, rounds = 1; round < rounds; ++round) {
        const auto known = batches_.size();
        co_await fetch_.runtime.slices.run(fetch_.snapshot.view(), [&] {
            rounds = planQueries(fetch_, selection, round, batches_);
        });
        std::vector<Task<>> tasks;
        for (auto i = known; i < batches_.size(); ++i)
            tasks.push_back(converse(conversations_.emplace_back(fetch_, batches_[i])));
        co_await fetch_.runtime.tasks.all(std::move(tasks));
        co_await gatherTails();
    }
    co_await fetch_.runtime.slices.run(fetch_.snapshot.view(), [&] {
        // A parent that is taken out could no longer be found.
        for (auto& tail : tails_) std::ignore = tail.parent();
        settler.settleAll(fetch_.snapshot.tree->root);
        tails_.remove_if(
            [&](ListTail& tail) { return settler.hasRuledOut(tail.parent(), tail.list()); });
    });
}

}  // namespace backplane::server
