#include "server/transaction/writer.hpp"

#include <algorithm>

#include "server/transaction/transaction.hpp"

namespace backplane::server {
namespace {

using base::Error;

constexpr std::size_t refusalsKept = 20;

/// What a write needs before it can be looked at.
model::Footprint firstClaim(const Write& request) {
    if (request.isAlone || request.is<ChangeModules>()) return Turns::everything();
    auto claim = request.target() == Target::Candidate ? Turns::candidate() : model::Footprint();
    if (request.is<Revert>()) claim.merge(Turns::confirmation());
    return claim;
}

}  // namespace

void Writer::requireWanted(const Write& request) const {
    if (runtime_.isStopping)
        throw Error(ErrorTag::OperationFailed, "the server is stopping; nothing was changed");
    if (*request.client.hasLeft) throw Error(ErrorTag::OperationFailed, "the session has ended");
    runtime_.requireActive(request.client);
}

/// Returns a card whose replay must end before the write can be tried again.
Task<SubsystemPtr> Writer::attempt(const Write& request, const Journal::Extras& extras) {
    Turns::Ticket ticket(locks_.turns, firstClaim(request));
    for (unsigned tries = 0;; ++tries) {
        const bool mustSpareNone = request.needsConfirming() && journal_.standby != nullptr &&
                                   !journal_.standby->sparesCommits();
        if (tries == triesBesideOthers || mustSpareNone) ticket.add(Turns::everything(), false);
        co_await ticket.wait();
        requireWanted(request);
        if (datastore_.needsFullCheck() && !request.is<EditCandidate, Revert, ChangeModules>())
            co_await datastore_.checkRunning();
        if (request.prepare) co_await request.prepare();
        Snapshot base;
        if (request.target() == Target::Candidate) {
            base = co_await datastore_.candidate();
        } else {
            base = datastore_.draft();
        }
        Transaction transaction(*this, request, extras, ticket, std::move(base));
        try {
            co_await transaction.run();
            co_return nullptr;
        } catch (const Again& again) {
            if (again.awaited) co_return again.awaited;
        }
    }
}

void Writer::noteRefusal(const Write& request, const std::vector<Error>& errors) {
    auto& refusal = refusals.emplace_back(Refusal{++runtime_.metrics.failedCommits,
                                                  base::now(),
                                                  request.client,
                                                  request.comment(),
                                                  {},
                                                  errors[0]});
    for (const auto& error : errors) {
        if (!error.card.empty()) refusal.subsystems.insert(error.card);
    }
    if (refusals.size() > refusalsKept) refusals.pop_front();
}

Task<> Writer::write(Write request, Journal::Extras extras) {
    // With continue-on-error, errors follow a commit.
    bool hasCommitted = false;
    request.onSuccess = [&hasCommitted, next = std::move(request.onSuccess)] {
        hasCommitted = true;
        if (next) next();
    };
    try {
        if (request.client.hasPrivateCandidate && request.is<EditCandidate>())
            co_return co_await editPrivately(request);
        const auto held = co_await cardLock_.take(request);
        for (;;) {
            const auto busy = co_await attempt(request, extras);
            if (!busy) break;
            while (isWorthWaitingFor(*busy)) co_await busy->changed.wait();
        }
    } catch (...) {
        auto errors = currentErrors();
        const auto permissions = access_.of(request.client);
        if (request.changesRunning() && !hasCommitted) noteRefusal(request, errors);
        for (auto& error : errors) permissions->redact(error);
        if (errors[0].tag == ErrorTag::AccessDenied) {
            ++access_.deniedWrites;
            audit_.record(request.client, "denied", errors[0].path.text());
        }
        throw Errors(std::move(errors));
    }
}

}  // namespace backplane::server
