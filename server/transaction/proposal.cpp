#include "server/transaction/proposal.hpp"

#include <algorithm>

namespace backplane::server {

Proposal::Proposal(Runtime& runtime, Datastore& datastore, Turns::Ticket& ticket, Snapshot base,
                   bool changesRunning)
    : runtime_(runtime),
      datastore_(datastore),
      ticket_(ticket),
      snapshot_(std::move(base)),
      changesRunning_(changesRunning),
      isOnCandidate_(snapshot_.changes != SIZE_MAX),
      changes_(snapshot_.draft->changes.part(isOnCandidate_ ? snapshot_.changes : 0)) {
    snapshot_.changes = SIZE_MAX;
    if (isOnCandidate_) unkept_ = changes_;
}

Proposal::~Proposal() {
    for (const auto& card : std::span(cards_).first(cardsHeld_)) card->look = nullptr;
    if (unkept_) unkept_->truncate(0);
}

model::View Proposal::trackedView(bool proposed) const {
    auto view = proposed ? snapshot_.view() : model::View{*snapshot_.version};
    view.footprint = &snapshot_.draft->footprint;
    view.root = &snapshot_.tree->root;
    return view;
}

Task<> Proposal::decide(std::function<void()> work) {
    return runtime_.slices.run(trackedView(true), std::move(work));
}

Task<> Proposal::describe(std::function<void()> work) {
    return runtime_.slices.run(snapshot_.view(), std::move(work));
}

void Proposal::look(bool proposed, const std::function<void(const model::Tree&)>& read) {
    const model::ViewScope scope(trackedView(proposed));
    read(tree());
}

void Proposal::want(const SubsystemPtr& card) {
    if (std::ranges::count(cards_, card) != 0) return;
    cards_.push_back(card);
    wanted_.merge(Turns::card(card->id));
}

Task<> Proposal::claim(bool isUnderWay) {
    if (changesRunning_) wanted_.merge(snapshot_.draft->footprint);
    if (!ticket_.add(wanted_, isUnderWay)) {
        if (isUnderWay) throw Again();
        for (const auto& card : std::span(cards_).first(std::exchange(cardsHeld_, 0)))
            card->look = nullptr;
        co_await ticket_.wait();
    }
    // Even a mere check must tell a card of a change to what that card has by now.
    const bool mustBeFresh = changesRunning_ || cardsHeld_ < cards_.size();
    if (mustBeFresh && !catchUp()) throw Again();
    for (; cardsHeld_ < cards_.size(); ++cardsHeld_)
        cards_[cardsHeld_]->look = [this](bool proposed, const auto& read) {
            look(proposed, read);
        };
}

void Proposal::keepInCandidate() {
    if (!datastore_.keepInCandidate(snapshot_)) throw Again();
    unkept_.reset();
}

void Proposal::keepReads() { datastore_.advance(snapshot_, 0); }

void Proposal::keepInRunning(std::size_t bytes) {
    unkept_.reset();
    for (const auto& card : std::span(cards_).first(std::exchange(cardsHeld_, 0)))
        card->look = nullptr;
    datastore_.keepInRunning(snapshot_, isOnCandidate_, bytes);
}

Task<> Proposal::drop() {
    if (unkept_ && unkept_->size() != 0) co_await describe([this] { unkept_->truncate(0); });
}

}  // namespace backplane::server
