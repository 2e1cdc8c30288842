#include "subagent/sdk/participant.hpp"

#include <algorithm>
#include <array>

#include "base/log.hpp"

namespace backplane::sil {
namespace {

template <class Change>
const std::function<void(const Change&)>* handlerOf(const Phases<Change>* phases,
                                                    std::size_t index) {
    if (phases == nullptr) return nullptr;
    const auto* handler =
        std::array{&phases->validate, &phases->apply, &phases->commit, &phases->rollback}.at(index);
    return *handler ? handler : nullptr;
}

const EditHandlers* handlersOf(const Callbacks& callbacks, const Edit::State& edit) {
    const auto found = callbacks.edits.find(edit.path.target());
    return found != callbacks.edits.end() && !edit.skipped ? found->second : nullptr;
}

}  // namespace

Context contextOf(const ycontrol::Caller& caller, std::string target) {
    return {caller.transactionId, caller.user, caller.address, std::move(target)};
}

Context contextOf(const ycontrol::StartTransaction& request) {
    auto context = contextOf(request.caller, request.target);
    const bool isHook = !request.edits.empty() && !request.edits[0].hook.type.empty();
    context.validateOnly = isHook ? request.isHookValidate : request.validate;
    context.reverse = request.reverseEdit;
    context.replay = request.loadConfig || request.isHookLoad;
    return context;
}

Participant::Batch::Batch(std::shared_ptr<Frame> shared, std::vector<EditPtr> bound,
                          std::size_t changeCallbacks)
    : frame(std::move(shared)), edits(std::move(bound)), steps(edits.size()) {
    if (std::ranges::any_of(edits, [](const auto& edit) { return !edit->skipped; }))
        steps += changeCallbacks;
}

Participant::Batch::~Batch() {
    for (const auto& edit : edits) edit->slot.reset();
}

bool Participant::has(const Batch& batch, std::size_t step, Phase phase) const {
    return step < batch.edits.size()
               ? handlerOf(handlersOf(callbacks_, *batch.edits[step]), std::size_t(phase)) !=
                     nullptr
               : handlerOf(callbacks_.changes[step - batch.edits.size()], std::size_t(phase)) !=
                     nullptr;
}

void Participant::call(Batch& batch, std::size_t step, Phase phase) const {
    if (!has(batch, step, phase)) return;
    batch.failedAt = step;
    if (step < batch.edits.size()) {
        (*handlerOf(handlersOf(callbacks_, *batch.edits[step]), std::size_t(phase)))(
            Edit(batch.edits[step]));
    } else {
        std::vector<Edit> all;
        for (const auto& edit : batch.edits) {
            if (!edit->skipped) all.emplace_back(edit);
        }
        (*handlerOf(callbacks_.changes[step - batch.edits.size()], std::size_t(phase)))(all);
    }
    batch.failedAt = SIZE_MAX;
}

void Participant::run(Batch& batch, Phase phase) const {
    std::size_t validated = 0;
    auto& done = phase == Phase::Validate ? validated
                 : phase == Phase::Apply  ? batch.applied
                                          : batch.committed;
    for (; done < batch.steps; ++done) call(batch, done, phase);
}

std::vector<EditPtr> Participant::replayEdits(const std::shared_ptr<Frame>& frame,
                                              std::vector<EditPtr> loads, bool isFull) {
    if (isFull && mirror_.empty()) return loads;
    auto differences = mirror_.differences(loads, callbacks_.share, reverseDeletes);
    if (isFull)
        std::erase_if(differences, [](const auto& edit) { return edit.operation != "delete"; });
    auto edits = bindPlanned(frame, std::move(differences));
    if (isFull) std::ranges::move(loads, std::back_inserter(edits));
    return edits;
}

ycontrol::Body Participant::start(const ycontrol::StartTransaction& request) {
    abandon();
    try {
        const auto frame = std::make_shared<Frame>(schema_, contextOf(request));
        auto edits = bindEdits(frame, request.edits);
        const bool isFull =
            request.loadConfig && !(isCertain_ && request.ours && request.ours->differencesOnly);
        if (request.loadConfig) edits = replayEdits(frame, std::move(edits), isFull);
        log::debug("validating {} edits", edits.size());
        open_ = std::make_unique<Batch>(frame, std::move(edits), callbacks_.changes.size());
        open_->isFullReplay = isFull;
        if (isFull) {
            isCertain_ = false;
            callbacks_.fire(Registrations::Event::ReplayBegin);
        }
        run(*open_, Phase::Validate);
        if (request.validate) open_.reset();
        if (request.reverseEdit) {
            run(*open_, Phase::Apply);
            commit();
        }
        return ycontrol::Ok{};
    } catch (...) {
        isCertain_ &= !request.reverseEdit;
        return fail();
    }
}

ycontrol::Body Participant::advance(const ycontrol::ContinueTransaction& request) {
    log::debug("{}", request.phase);
    const bool isOpen = open_ && open_->frame->context.transactionId == request.transactionId;
    if (request.phase == "rollback") {
        if (!isOpen || abandon()) return ycontrol::Ok{};
        return ycontrol::toFailure(
            {"rollback-failed", "a rollback callback failed; see the sub-agent's log"}, true);
    }
    if (!isOpen)
        return ycontrol::toFailure(
            {"operation-failed", "transaction " + request.transactionId + " is not open"}, true);
    try {
        run(*open_, Phase::Apply);
        if (request.phase == "commit") commit();
        return ycontrol::Ok{};
    } catch (...) {
        return fail();
    }
}

void Participant::commit() {
    run(*open_, Phase::Commit);
    mirror_.record(open_->edits, callbacks_.share);
    const auto batch = std::move(open_);
    log::info("committed {} edits", batch->edits.size());
    if (batch->isFullReplay) {
        callbacks_.fire(Registrations::Event::ReplayEnd);
        isCertain_ = true;
    }
    if (batch->frame->context.replay) onReplayed();
}

ycontrol::Body Participant::fail() {
    const bool isEdit = open_ && open_->failedAt < open_->edits.size();
    const auto error = currentError(isEdit ? open_->edits[open_->failedAt]->path.text() : "");
    auto failure = ycontrol::toFailure(error, true);
    if (isEdit) failure.index = std::uint32_t(open_->failedAt + 1);
    if (open_) failure.transactionId = open_->frame->context.transactionId;
    log::warning("refused: {}", error.describe());
    failure.ours = {error.tag, error.appTag, error.path, !abandon()};
    return failure;
}

void Participant::cancel(const std::string& transactionId) {
    if (open_ && open_->frame->context.transactionId == transactionId) abandon();
}

std::unique_ptr<Participant::Batch> Participant::reversed(const Batch& batch,
                                                          std::span<const EditPtr> edits,
                                                          std::size_t changeCallbacks) {
    auto context = batch.frame->context;
    context.reverse = true;
    const auto frame = std::make_shared<Frame>(schema_, context);
    auto undo = bindPlanned(frame, mirror_.reverse(edits, callbacks_.share, reverseDeletes));
    for (const auto& edit : edits) {
        if (!edit->skipped) continue;
        for (const auto& other : undo) other->skipped |= other->path == edit->path;
    }
    return std::make_unique<Batch>(frame, std::move(undo), changeCallbacks);
}

void Participant::rollBack(Batch& batch) {
    const auto count = batch.edits.size();
    const auto isDerived = [&](const Batch& of, std::size_t step) {
        return has(of, step, Phase::Apply) && !has(of, step, Phase::Rollback);
    };
    bool needsReverse = false;
    for (auto step = batch.applied; step-- > batch.committed;) {
        call(batch, step, Phase::Rollback);
        needsReverse |= isDerived(batch, step);
    }
    const auto first = std::min(batch.committed, count);
    const auto committed = std::span(batch.edits).first(first);
    // What was committed before a replay failed is kept: the next replay starts from there.
    const auto undo = batch.committed == 0 || batch.frame->context.replay
                          ? nullptr
                          : reversed(batch, committed, batch.committed - first);
    if (!undo) mirror_.record(committed, callbacks_.share);
    if (needsReverse && !batch.isFullReplay) {
        const auto last = std::min(batch.applied, count);
        const auto applied = reversed(batch, std::span(batch.edits).subspan(first, last - first),
                                      batch.applied - last);
        for (std::size_t step = 0; step < applied->steps; ++step) {
            const bool wasCommitted = step >= applied->edits.size() &&
                                      step - applied->edits.size() < batch.committed - first;
            if (!wasCommitted && isDerived(*applied, step)) call(*applied, step, Phase::Apply);
        }
    }
    if (!undo) return;
    for (const auto phase : {Phase::Validate, Phase::Apply, Phase::Commit}) run(*undo, phase);
}

bool Participant::abandon() {
    const auto batch = std::move(open_);
    if (!batch) return true;
    const log::InTransaction scope(batch->frame->context.transactionId);
    try {
        rollBack(*batch);
        return true;
    } catch (...) {
        log::error("the undo failed: {}", currentError().describe());
        isCertain_ = false;
        return false;
    }
}

void Participant::changeSchema(const model::SchemaPtr& schema) {
    schema_ = schema;
    mirror_.rebind(schema);
}

}  // namespace backplane::sil
