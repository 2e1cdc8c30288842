#include "subagent/sdk/participant.hpp"

#include <algorithm>
#include <set>

#include "base/log.hpp"
#include "model/edit/delta.hpp"
#include "ycontrol/routing/digest.hpp"

namespace backplane::sil {

Context contextOf(const ycontrol::Caller& caller, std::string target) {
    return {caller.transactionId, caller.user, caller.address, std::move(target)};
}

Context contextOf(const ycontrol::StartTransaction& request, bool isHook) {
    auto context = contextOf(request.caller, request.target);
    context.validateOnly = isHook ? request.isHookValidate : request.validate;
    context.reverse = request.reverseEdit;
    context.replay = request.loadConfig || request.isHookLoad;
    return context;
}

/// If the new modules have no place for something, entries that are to go are deleted as the old
/// modules had them. What else was lost cannot be shown as a difference, so the replay is full.
void Participant::followSchema(const Context& context, std::span<const EditPtr> loads) {
    const auto old = mirror_.tree().schema;
    const auto losesData = [&] {
        const auto kept = mirror_.under(schema_).under(old);
        return !model::Delta::between(mirror_.tree().root, kept.tree().root).empty();
    };
    if (losesData()) {
        Mirror wanted(schema_);
        wanted.record(loads, callbacks_.share);
        const Callbacks earlier(*old, callbacks_.libraries, {});
        const auto frame = std::make_shared<Frame>(old, context);
        auto deletes =
            bindPlanned(frame, mirror_.differences(wanted.under(old), earlier.share, deleteOrder));
        std::erase_if(deletes, [](const EditPtr& edit) { return edit->value.update != nullptr; });
        Participant leaver(earlier, old, {[] {}, handlers_.progress, [] {}});
        leaver.deleteOrder = deleteOrder;
        leaver.open_ =
            std::make_shared<Batch>(earlier, frame, std::move(deletes), earlier.changes.size());
        std::swap(leaver.mirror_, mirror_);
        const std::shared_ptr<void> giveBack(nullptr, [&](void*) {
            if (!leaver.abandon()) doubt();
            std::swap(leaver.mirror_, mirror_);
        });
        for (const auto phase : {Phase::Validate, Phase::Apply, Phase::Commit}) leaver.run(phase);
        leaver.commit();
    }
    if (losesData()) doubt();
    mirror_ = mirror_.under(schema_);
}

std::vector<EditPtr> Participant::replayEdits(const std::shared_ptr<Frame>& frame,
                                              std::vector<EditPtr> loads) {
    refusals_.clear();
    if (isFullReplay_ && mirror_.empty()) return loads;
    Mirror wanted(schema_);
    wanted.record(loads, callbacks_.share);
    auto edits = bindPlanned(frame, mirror_.differences(wanted, callbacks_.share, deleteOrder));
    if (!isFullReplay_) return edits;
    // The loads say everything but what must go.
    std::set<std::string> loaded;
    for (const auto& load : edits.empty() ? std::span<EditPtr>() : std::span(loads))
        loaded.insert(load->path.text());
    std::erase_if(edits, [&](const EditPtr& edit) {
        return edit->value.update && loaded.contains(edit->path.text());
    });
    std::ranges::move(loads, std::back_inserter(edits));
    return edits;
}

ycontrol::Body Participant::start(const ycontrol::StartTransaction& request, EditBinder bound) {
    abandon();
    transaction_ = request.caller.transactionId;
    try {
        const auto& frame = bound.frame;
        auto edits = std::move(bound.edits);
        const bool isReplay = request.loadConfig && !request.validate;
        if (isReplay && mirror_.tree().schema != schema_) followSchema(frame->context, edits);
        // A doubt that has come since the digest has a replay of its own on the way.
        const bool hasShare = isReplay && !(request.ours && request.ours->unchanged);
        isFullReplay_ = hasShare && !(canResume() && request.ours && request.ours->differencesOnly);
        touchesRefused_ = false;
        if (hasShare) edits = replayEdits(frame, std::move(edits));
        for (const auto& edit :
             refusals_.empty() || request.loadConfig ? std::span<EditPtr>() : std::span(edits)) {
            edit->isLeftOut = refusals_.cover(edit->path);
            touchesRefused_ |=
                edit->isLeftOut || (!edit->value.update && refusals_.haveOneBelow(edit->path));
        }
        log::debug("validating {} edits", edits.size());
        open_ =
            std::make_shared<Batch>(callbacks_, frame, std::move(edits), callbacks_.changes.size());
        if (isFullReplay_) {
            knowledge_ = Knowledge::Rebuilding;
            callbacks_.fire(Registrations::Event::ReplayBegin);
        }
        run(Phase::Validate);
        if (request.validate) open_.reset();
        if (request.reverseEdit && !(request.ours && request.ours->inWaves)) {
            run(Phase::Apply);
            run(Phase::Commit);
            commit();
        }
        return ycontrol::Ok{};
    } catch (...) {
        if (request.reverseEdit) doubt();
        return fail(false);
    }
}

ycontrol::Body Participant::advance(const ycontrol::ContinueTransaction& request) {
    log::debug("{}", request.phase);
    const bool isOurs = request.transactionId == transaction_;
    const auto until = request.ours ? request.ours->until.value_or(UINT_MAX) : UINT_MAX;
    if (request.phase == "rollback") {
        if (isOurs && !undo(until)) {
            return ycontrol::toFailure(
                {ErrorTag::RollbackFailed, "a rollback callback failed; see the sub-agent's log"},
                true);
        }
        if (!isOurs || undo_.empty()) return ycontrol::Ok{};
        return ycontrol::TransactionResponse{transaction_, {}, {{undo_[0].order}}};
    }
    if (!isOurs || !open_)
        return ycontrol::toFailure(
            {ErrorTag::OperationFailed, "transaction " + request.transactionId + " is not open"},
            true);
    const bool isReverse = open_->frame->context.reverse;
    try {
        run(Phase::Apply, until);
        if (request.phase == "commit") run(Phase::Commit, until);
        if (request.phase == "commit" && until == UINT_MAX) commit();
        return ycontrol::Ok{};
    } catch (...) {
        if (isReverse) doubt();
        return fail(request.ours && !isReverse);
    }
}

void Participant::run(Phase phase, unsigned lastWave) {
    const auto batch = open_;
    for (auto& done = batch->done(phase); done < batch->steps && batch->waveOf(done) <= lastWave;
         ++done) {
        const auto isBelowRefused = [&] {
            return batch->frame->context.replay && done < batch->edits.size() &&
                   !batch->frame->context.validateOnly && !refusals_.empty() &&
                   batch->edits[done]->value.update && refusals_.cover(batch->edits[done]->path);
        };
        bool isRefused = isBelowRefused();
        try {
            if (!isRefused) batch->call(done, phase);
        } catch (...) {
            if (!mayGoOnWithout(done)) throw;
            isRefused = true;
        }
        if (isRefused) leaveOut(done, phase);
        handlers_.progress(done + 1, batch->steps);
    }
}

/// Notes the edit that has just thrown in a replay. A delete cannot be left out, since the
/// hardware would keep what running does not have.
bool Participant::mayGoOnWithout(std::size_t step) {
    const auto& context = open_->frame->context;
    if (!skipsRefused || !context.replay || context.validateOnly || step >= open_->edits.size() ||
        !open_->edits[step]->value.update)
        return false;
    const auto& path = open_->edits[step]->path;
    const auto reason = currentError().message;
    refusals_.add(path, reason);
    log::warning("the replay leaves out {}: {}", path.text(), reason);
    open_->failedAt = SIZE_MAX;
    return true;
}

void Participant::leaveOut(std::size_t step, Phase phase) {
    auto& batch = *open_;
    if (phase == Phase::Commit && batch.has(step, Phase::Rollback)) {
        batch.call(step, Phase::Rollback);
    } else if (phase == Phase::Commit && batch.has(step, Phase::Apply)) {
        const auto undoing = reversed(batch, std::span(&batch.edits[step], 1), 0);
        for (std::size_t i = 0; i < undoing->steps; ++i) undoing->call(i, Phase::Apply);
    }
    batch.edits[step]->isLeftOut = true;
}

bool Participant::lacks(model::Path read) const {
    const auto isConfigured = [&](const model::SchemaNode& node) {
        return node.kind == model::Kind::List && callbacks_.share.takesEditsOf(node) &&
               !callbacks_.share.getters.contains(&node);
    };
    while (!read.steps.empty() && !isConfigured(*read.target())) read.steps.pop_back();
    return !read.steps.empty() && mirror_.tree().schema == schema_ &&
           (read.find(mirror_.tree().root) == nullptr || refusals_.cover(read));
}

void Participant::commit() {
    mirror_.consume(open_->edits, callbacks_.share);
    const auto batch = std::move(open_);
    log::info("committed {} edits", batch->edits.size());
    if (isFullReplay_) {
        callbacks_.fire(Registrations::Event::ReplayEnd);
        const bool hadRefused = std::ranges::any_of(batch->edits, [&](const EditPtr& edit) {
            return edit->isLeftOut && edit->path.find(mirror_.tree().root) != nullptr;
        });
        if (knowledge_ == Knowledge::Rebuilding)
            knowledge_ = hadRefused ? Knowledge::ButForRefused : Knowledge::Exact;
    }
    if (batch->frame->context.replay) handlers_.replayed();
    if (touchesRefused_) handlers_.mayHeal();
}

std::string Participant::exactDigest() const {
    const bool isKnown = canResume() && refusals_.empty() && mirror_.tree().schema == schema_;
    return isKnown ? ycontrol::exactDigestOf(mirror_.tree().root, callbacks_.share) : "";
}

ycontrol::VerifyResponse Participant::verify() const {
    ycontrol::VerifyResponse response{"", refusals_.list()};
    if (knowledge_ < Knowledge::ButForRefused || mirror_.tree().schema != schema_) return response;
    std::vector<model::Path> leftOut;
    for (const auto& entry : response.refused)
        leftOut.push_back(model::Path::parse(*schema_, entry.path));
    response.digest = ycontrol::digestOf(mirror_.tree().root, callbacks_.share, leftOut);
    return response;
}

/// With `waits`, the server will say when to undo.
ycontrol::Body Participant::fail(bool waits) {
    const bool isEdit = open_ && open_->failedAt < open_->edits.size();
    const auto error =
        currentError(isEdit ? open_->edits[open_->failedAt]->path : base::NamedPath());
    auto failure = ycontrol::toFailure(error, true);
    if (isEdit) failure.index = std::uint32_t(open_->failedAt + 1);
    if (open_) failure.transactionId = transaction_;
    log::warning("refused: {}", error.describe());
    failure.ours = {nameOf(error.tag), error.appTag, error.path.text(), !waits && !abandon()};
    return failure;
}

void Participant::cancel(const std::string& transactionId) {
    if (transactionId == transaction_) abandon();
}

std::shared_ptr<Batch> Participant::reversed(const Batch& batch, std::span<const EditPtr> edits,
                                             std::size_t changeCallbacks) {
    auto context = batch.frame->context;
    context.reverse = true;
    const auto frame = std::make_shared<Frame>(schema_, context);
    auto undo = bindPlanned(frame, mirror_.reverse(edits, callbacks_.share, deleteOrder));
    for (const auto& edit : edits) {
        if (!edit->skipped) continue;
        for (const auto& other : undo) other->skipped |= other->path == edit->path;
    }
    return std::make_shared<Batch>(callbacks_, frame, std::move(undo), changeCallbacks);
}

void Participant::planUndo(const std::shared_ptr<Batch>& batch) {
    using ycontrol::UndoPart;
    // An edit whose reverse has failed in one phase is spared the next.
    const auto failed = std::make_shared<std::set<std::pair<const Batch*, std::size_t>>>();
    const auto add = [&](const std::shared_ptr<Batch>& of, std::size_t step, Phase phase,
                         UndoPart part, std::optional<unsigned> wave = {}) {
        if (!of->has(step, phase)) return;
        undo_.push_back(
            {undoStep(part, wave.value_or(of->waveOf(step))), [of, step, phase, failed] {
                 if (!failed->emplace(of.get(), step).second) return;
                 of->call(step, phase);
                 failed->erase({of.get(), step});
             }});
    };
    const auto isDerived = [](const Batch& of, std::size_t step) {
        return of.has(step, Phase::Apply) && !of.has(step, Phase::Rollback);
    };
    const auto count = batch->edits.size();
    const auto applied = batch->done(Phase::Apply);
    const auto committed = batch->done(Phase::Commit);
    bool needsReverse = false;
    for (auto step = applied; step-- > committed;) {
        add(batch, step, Phase::Rollback, UndoPart::Rollback);
        needsReverse |= isDerived(*batch, step);
    }
    const auto first = std::min(committed, count);
    const auto edits = std::span(batch->edits);
    // What a replay committed before it failed is kept, and the next starts from there. But then a
    // whole-change callback would never hear of it, unless the next is a full one.
    const bool keeps = batch->frame->context.replay && (isFullReplay_ || batch->steps == count);
    const auto undo =
        committed == 0 || keeps ? nullptr : reversed(*batch, edits.first(first), committed - first);
    if (!undo) mirror_.record(edits.first(first), callbacks_.share);
    if (needsReverse && !isFullReplay_) {
        const auto last = std::min(applied, count);
        const auto reverse = reversed(*batch, edits.subspan(first, last - first), applied - last);
        for (std::size_t step = 0; step < reverse->steps; ++step) {
            const auto size = reverse->edits.size();
            const bool wasCommitted = step >= size && step - size < committed - first;
            if (!wasCommitted && isDerived(*reverse, step))
                add(reverse, step, Phase::Apply, UndoPart::ApplyInsteadOfRollback);
        }
    }
    if (!undo) return;
    for (std::size_t step = 0; step < undo->steps; ++step)
        add(undo, step, Phase::Validate, UndoPart::Apply, 0);
    for (std::size_t step = 0; step < undo->steps; ++step)
        add(undo, step, Phase::Apply, UndoPart::Apply);
    for (std::size_t step = 0; step < undo->steps; ++step)
        add(undo, step, Phase::Commit, UndoPart::Commit);
}

bool Participant::undo(unsigned lastStep) {
    if (!open_ && undo_.empty()) return true;
    const log::InTransaction scope(transaction_);
    bool isUndone = true;
    const auto attempt = [&](const std::function<void()>& step) {
        try {
            step();
        } catch (...) {
            log::error("the undo failed: {}", currentError().describe());
            isUndone = false;
        }
    };
    if (open_) attempt([&] { planUndo(std::exchange(open_, nullptr)); });
    // A replay would not take away what is left, so after a failure all the rest is undone at once.
    for (std::size_t done = 1; !undo_.empty() && (undo_[0].order <= lastStep || !isUndone);
         ++done) {
        attempt(undo_[0].run);
        undo_.pop_front();
        handlers_.progress(done, done + undo_.size());
    }
    if (!isUndone) doubt();
    return isUndone;
}

bool Participant::abandon() { return undo(UINT_MAX); }

}  // namespace backplane::sil
