#include "server/transaction/transaction.hpp"

#include <algorithm>

#include "base/log.hpp"
#include "model/validation/validator.hpp"
#include "server/transaction/unowned.hpp"
#include "ycontrol/routing/added_edit.hpp"

namespace backplane::server {

using base::Error;
using model::Delta;
using ycontrol::HookType;

bool Writer::Transaction::changesAccess() const {
    return std::ranges::any_of(delta_.children, [](const Delta& top) {
        return top.schema().module->name == "ietf-netconf-acm";
    });
}

Task<> Writer::Transaction::run() {
    std::optional<Again> again;
    std::exception_ptr failure;
    try {
        co_await stage();
        auto rest = delta_.empty() ? keepUnchanged() : perform();
        co_await rest;
    } catch (const Again& thrown) {
        again = thrown;
    } catch (...) {
        failure = std::current_exception();
    }
    std::vector<Error> undoErrors;
    if (isUnderWay_ && (again || failure)) undoErrors = co_await undo();
    phases_.finish();
    open_.reset();
    delta_ = {};
    co_await proposal_.drop();
    if (again) throw Again(*again);
    if (failure) {
        auto errors = errorsOf(failure);
        if (isUnderWay_)
            log::info("transaction {}: failed: {}", phases_.id(), errors[0].describe());
        std::ranges::move(undoErrors, std::back_inserter(errors));
        throw Errors(std::move(errors));
    }
    if (!isStored_) request_.onSuccess();
    if (!leftOut_.empty()) throw Errors(std::move(leftOut_));
}

Task<std::vector<Error>> Writer::Transaction::undo() {
    try {
        auto reverse = planner(std::nullopt, true);
        co_return co_await phases_.undo(std::move(reverse));
    } catch (const std::bad_alloc&) {
        phases_.abandon();
    }
    co_return std::vector<Error>();
}

Task<> Writer::Transaction::checkModel() {
    const model::Validator validator(datastore_.skippedLeafrefs);
    hasCheckedAll_ = datastore_.needsFullCheck();
    co_await proposal_.decide([&] {
        hasCheckedAll_ ? validator.checkAll(proposal_.tree())
                       : validator.checkChange(proposal_.tree(), delta_);
    });
}

Task<> Writer::Transaction::inspect() {
    if (request_.inspect)
        co_await proposal_.describe([this] { request_.inspect(proposal_.tree()); });
}

Task<bool> Writer::Transaction::runSetHooks(HookType type) {
    if (request_.edit() == nullptr || request_.keepsNothing() || request_.is<Revert>())
        co_return false;
    auto plans = planner(type);
    const auto answers = co_await phases_.runHooks(type, std::move(plans));
    if (answers.empty()) co_return false;
    co_await proposal_.decide([&] {
        for (const auto& [id, answer] : answers) {
            for (const auto& added :
                 answer.message.as<ycontrol::TransactionResponse>()->addedEdits) {
                try {
                    ycontrol::applyAddedEdit(proposal_.allChanges(), added, additions_);
                } catch (Error& error) {
                    error.message =
                        fmt::format("a hook of {} added a bad edit: {}", id, error.message);
                    throw;
                }
            }
        }
        additions_.review(proposal_.allChanges());
        doneByCard_.review(proposal_.allChanges());
        delta_ = Delta::forward(proposal_.changes());
        checkPartialLocks();
    });
    attendance_.forget();
    co_return true;
}

Task<> Writer::Transaction::validate() {
    if (!onlyEditsCandidate() && !skipsModelCheck()) co_await checkModel();
    co_await inspect();
    telemetry::Regions regions;
    if (changesRunning())
        co_await proposal_.describe([&] { regions = telemetry::Regions::of(delta_); });
    co_await gather();
    if (changesRunning()) open(std::move(regions));
    if (!validatesOnCards()) co_return;
    std::vector<const ycontrol::Share*> shares;
    for (const auto& card : attendance_.cards()) {
        if (card.hasEdits) shares.push_back(card.share.get());
    }
    nesting_.emplace(shares);
    isUnderWay_ = true;
    auto plans = planner(std::nullopt);
    try {
        co_await phases_.validate(std::move(plans));
    } catch (const Errors&) {
        if (dryRun() == nullptr) throw;
    }
}

Task<> Writer::Transaction::perform() {
    attendance_.follow(writer_.bus_.all());
    co_await proposal_.decide([this] { attendance_.survey(delta_); });
    // Until a card has heard of it, the write can wait for its turn where it stands.
    if (std::ranges::any_of(attendance_.cards(), [this](const Attendance::Card& card) {
            return card.hasHooks || listens(card) || card.subsystem->isRequired;
        })) {
        co_await gather();
        isUnderWay_ = !admitted_.empty();
    }
    attendance_.begin();
    co_await phases_.announce(request_.is<Revert>());
    std::ignore = co_await runSetHooks(HookType::Set);
    co_await validate();
    const bool hasGrown = co_await runSetHooks(HookType::PostSet);
    if (hasGrown) co_await validate();
    co_await tryOnRequiredCards();
    if (dryRun() != nullptr) co_await report();
    if (onlyEditsCandidate()) co_await keepInCandidate();
    if (!changesRunning()) co_return;
    auto commit = co_await record();
    co_await phases_.complete("validate");
    // Callbacks may have read more, here and below.
    co_await proposal_.claim(true);
    co_await phases_.advance(Phases::Progress::Applied);
    co_await phases_.complete("apply");
    co_await phases_.advance(Phases::Progress::Committed);
    auto hooks = planner(HookType::Transaction);
    std::ignore = co_await phases_.runHooks(HookType::Transaction, std::move(hooks));
    co_await phases_.complete("commit");
    co_await keepInRunning(std::move(commit));
}

Task<> Writer::Transaction::report() {
    dryRun()->addVerdicts(phases_, *permissions_);
    for (const auto& subsystem : absence_.cards)
        std::ignore = co_await plan(*subsystem, std::nullopt, false);
    co_await proposal_.describe([this] {
        dryRun()->warnings =
            unownedEntries(delta_, attendance_.cards(),
                           [this](const model::Path& path) { return permissions_->canRead(path); });
        if (request_.edit() == nullptr) return;
        auto& changes = proposal_.changes();
        dryRun()->change.redo = delta_.toEdit();
        dryRun()->change.undo = Delta::backward(changes).toEdit();
        changes.seek(changes.size());
    });
}

}  // namespace backplane::server
