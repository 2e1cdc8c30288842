// Which cards take part in a transaction, and what each is sent.

#include <algorithm>

#include "server/transaction/transaction.hpp"

namespace backplane::server {

using model::Delta;
using ycontrol::HookType;
using ycontrol::Plan;

bool Writer::Transaction::listens(const Attendance::Card& card) const {
    const auto& system = card.share->system;
    return system.transactionStart || system.transactionComplete ||
           (changesRunning() && (system.validateComplete || system.applyComplete ||
                                 system.commitComplete || system.rollbackComplete));
}

Task<> Writer::Transaction::gather() {
    const auto takesPart = [this](const Attendance::Card& card) {
        return card.hasHooks || (card.hasEdits && validatesOnCards()) ||
               (listens(card) && card.subsystem->takesCommits() && !attendance_.hasBegun());
    };

    std::vector<SubsystemPtr> claimed;
    for (bool isNews = attendance_.follow(writer_.bus_.all());;) {
        if (isNews) co_await proposal_.decide([this] { attendance_.survey(delta_); });
        claimed.clear();
        for (const auto& card : attendance_.cards()) {
            if (takesPart(card)) proposal_.want(claimed.emplace_back(card.subsystem));
        }
        co_await proposal_.claim(isUnderWay_);
        isNews = attendance_.follow(writer_.bus_.all());
        if (!isNews) break;
    }
    if (!isUnderWay_) writer_.requireWanted(request_);
    checkStanding();
    auto present = phases_.audience();
    std::vector<SubsystemPtr> newcomers;
    for (const auto& subsystem : claimed) {
        // One that has missed the start must not hear the rest.
        const auto& card = *attendance_.find(*subsystem);
        const bool isLate =
            (attendance_.hasBegun() && listens(card)) || (card.isLate && card.hasHooks);
        if (subsystem->takesCommits() && !isLate && !leavesCardsOut<Revert>() &&
            std::ranges::count(admitted_, subsystem) == 0)
            present.push_back(newcomers.emplace_back(subsystem));
    }
    absence_ = attendance_.takeRoll(present);
    if (absence_.awaited) throw Again{absence_.awaited};
    for (const auto& subsystem : newcomers) phases_.admit(admitted_.emplace_back(subsystem));
}

Task<Plan> Writer::Transaction::planTrial(const Subsystem& subsystem) {
    const auto share = subsystem.share;
    const auto options = subsystem.planOptions();
    Plan plan;
    co_await proposal_.describe(
        [&] { plan = Plan::ofLoad(proposal_.tree().root, *share, options); });
    co_return plan;
}

Task<> Writer::Transaction::tryOnRequiredCards() {
    for (const auto& subsystem : absence_.onTrial) {
        if (!subsystem->isLive()) throw Again();
        auto message = header();
        message.validate = message.loadConfig = true;
        Phases trial(writer_.bus_, datastore_.schema(), std::move(message));
        Phases::Planner load = [this](const Subsystem& card) { return planTrial(card); };
        try {
            co_await tryShare(trial, subsystem, std::move(load));
        } catch (const base::Error& error) {
            // The card was shown its whole share, and not only this edit.
            if (permissions_->mayHear(subjectsOf(error.path, *subsystem->share))) throw;
            throw base::Error(error.tag,
                              subsystem->id + " is required, and would still be out of sync")
                .blame(subsystem->id);
        }
    }
}

ycontrol::StartTransaction Writer::Transaction::header() {
    ycontrol::StartTransaction header{
        {writer_.bus_.newTransactionId(), request_.client.user, request_.client.address},
        changesRunning() ? "running" : nameOf(request_.target()),
        !changesRunning()};
    header.isHookValidate = request_.keepsNothing();
    return header;
}

Task<Plan> Writer::Transaction::plan(const Subsystem& subsystem, std::optional<HookType> hook,
                                     bool isBackward) {
    Plan made;
    const auto* card = attendance_.find(subsystem);
    if (card == nullptr || !(hook ? card->hasHooks : card->hasEdits)) co_return made;
    const bool isShown = !hook && !isBackward && dryRun() != nullptr;
    auto options = subsystem.planOptions();
    options.deletes = {writer_.options_.reverseDeletes, !writer_.options_.deletesFirst};
    std::optional<ycontrol::Additions> withOwnWrite;
    if (request_.doneByCard != nullptr && subsystem.id == request_.client.user)
        withOwnWrite.emplace(additions_).add(doneByCard_);
    options.additions = withOwnWrite ? &*withOwnWrite : &additions_;
    options.nesting = nesting_ ? &*nesting_ : nullptr;
    options.changes = &proposal_.changes();
    options.isBackward = isBackward;
    if (isShown) options.places = std::max(options.places, DryRunReport::maxEdits);
    co_await proposal_.describe([&] {
        if (isBackward && backward_.empty()) backward_ = Delta::backward(proposal_.changes());
        if (isBackward) proposal_.changes().seek(0);
        const auto& delta = isBackward ? backward_ : delta_;
        made = hook ? Plan::ofHooks(delta, *card->share, *hook, options)
                    : Plan::ofChange(delta, *card->share, options);
        if (isShown && !made.empty())
            dryRun()->addPlan(subsystem.id, made, *proposal_.tree().schema, *permissions_);
    });
    co_return made;
}

Phases::Planner Writer::Transaction::planner(std::optional<HookType> hook, bool isBackward) {
    return [=, this](const Subsystem& subsystem) { return plan(subsystem, hook, isBackward); };
}

}  // namespace backplane::server
