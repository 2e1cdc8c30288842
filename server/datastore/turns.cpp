#include "server/datastore/turns.hpp"

namespace backplane::server {

using model::Footprint;

Turns::Ticket::Ticket(Turns& turns, Footprint claim)
    : turns_(turns),
      number_(++turns.lastNumber_),
      place_(turns.tickets_.insert(turns.tickets_.end(), this)),
      claim_(std::move(claim)) {}

Turns::Ticket::~Ticket() {
    turns_.tickets_.erase(place_);
    turns_.ended_.notify();
    turns_.grant();
}

bool Turns::Ticket::mayHave(const Footprint& claim, bool passesWaiters) const {
    bool isEarlier = true;
    for (const auto* other : turns_.tickets_) {
        isEarlier &= other != this;
        const bool holdsItsPlace =
            !other->claim_.isEverything() || other == turns_.tickets_.front();
        const bool counts = other->isGranted_ || (isEarlier && !passesWaiters && holdsItsPlace);
        if (other != this && counts && other->claim_.conflictsWith(claim)) return false;
    }
    return true;
}

bool Turns::Ticket::add(const Footprint& more, bool isUnderWay) {
    const bool isGranted = claim_.isEverything() || mayHave(more, isUnderWay);
    (isGranted ? claim_ : denied_ ? *denied_ : denied_.emplace()).merge(more);
    return isGranted;
}

Task<> Turns::Ticket::wait() {
    if (isGranted_ && !denied_) co_return;
    if (denied_) claim_.merge(*std::exchange(denied_, std::nullopt));
    const bool held = std::exchange(isGranted_, false);
    const auto granted = waiter_.emplace(turns_.loop_);
    if (held) turns_.grant();
    if (isGranted_ || !mayHave(claim_, false)) {
        std::ignore = co_await granted;
        co_return;
    }
    waiter_.reset();
    isGranted_ = true;
}

void Turns::grant() {
    for (auto* ticket : tickets_) {
        if (!ticket->waiter_ || !ticket->mayHave(ticket->claim_, false)) continue;
        ticket->isGranted_ = true;
        ticket->waiter_->set();
        ticket->waiter_.reset();
    }
}

Task<Turns::Turn> Turns::take(Footprint claim) {
    auto ticket = std::make_unique<Ticket>(*this, std::move(claim));
    co_await ticket->wait();
    co_return ticket;
}

Task<> Turns::awaitEarlier() {
    const auto last = lastNumber_;
    while (!tickets_.empty() && tickets_.front()->number_ <= last) co_await ended_.wait();
}

Footprint Turns::everything() {
    Footprint all;
    all.holdEverything();
    return all;
}

// No card has one of these two ids.
Footprint Turns::candidate() { return card(""); }

Footprint Turns::confirmation() { return card(" "); }

Footprint Turns::card(const std::string& id) {
    Footprint claim;
    claim.hold(Footprint::item(nullptr, 0, std::hash<std::string>()(id)));
    return claim;
}

}  // namespace backplane::server
