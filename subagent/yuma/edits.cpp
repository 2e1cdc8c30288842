#include "subagent/yuma/edits.hpp"

namespace backplane::yuma {

bool Edits::addOwn(std::vector<Call>& calls, const obj_template_t* object, const Call& call) const {
    const auto [first, end] = callbacks_.equal_range(object);
    for (auto found = first; found != end; ++found) calls.emplace_back(call).phases = found->second;
    return first != end;
}

/// A new node is called before all that is in it. A deleted one that has a callback is called
/// alone, unless its children are to go first.
void Edits::addBelow(std::vector<Call>& calls, Call call) const {
    const bool isDelete = call.newValue == nullptr;
    auto*& subject = isDelete ? call.currentValue : call.newValue;
    auto* node = subject;
    if (!isDelete) addOwn(calls, node->obj, call);
    if (!isDelete || !callbacks_.contains(node->obj) ||
        obj_is_sil_delete_children_first(node->obj) != 0) {
        for (auto* child : childrenOf(*node)) {
            subject = child;
            if (!isTerminal(node->obj) && obj_is_config(child->obj) != 0) addBelow(calls, call);
        }
    }
    subject = node;
    if (isDelete) addOwn(calls, node->obj, call);
}

void Edits::addCalls(std::vector<Call>& calls, std::size_t index, const Change& change) const {
    const bool isLoad = change.kind != Change::Kind::Edit;
    Call call{index,
              {},
              change.after == nullptr    ? OP_EDITOP_DELETE
              : isLoad                   ? OP_EDITOP_LOAD
              : change.before == nullptr ? OP_EDITOP_CREATE
                                         : OP_EDITOP_REPLACE,
              change.after,
              isLoad && change.after != nullptr ? nullptr : change.before};
    const auto* node = change.after != nullptr ? change.after : change.before;
    change.before != nullptr&& change.after != nullptr ? void(addOwn(calls, node->obj, call))
                                                       : addBelow(calls, call);
    if (callbacks_.contains(node->obj) || change.kind == Change::Kind::Reload) return;
    // As in netconfd, the nearest callback above in the same module hears of the node itself.
    if (change.after != nullptr) call.operation = OP_EDITOP_MERGE;
    for (; node->parent != world().running && node->parent->nsid == node->nsid;
         node = node->parent) {
        if (addOwn(calls, node->parent->obj, call)) return;
    }
}

void Edits::invoke(const Call& call, agt_cbtyp_t phase) const {
    const auto function = call.phases.cbfn[phase];
    if (function == nullptr) return;
    const auto& request = request_.value();
    run(
        [&] {
            return function(request.session.get(), request.message.get(), phase, call.operation,
                            call.newValue, call.currentValue);
        },
        call.newValue != nullptr ? call.newValue : call.currentValue);
}

void Edits::validate(const std::vector<sil::Edit>& edits) {
    calls_.clear();
    callbacks_.clear();
    std::tie(applied_, committed_, isCompleting_) = std::tuple(0, 0, false);
    for (const auto& callback : world().edits) callbacks_.emplace(callback.object, callback.phases);
    request_.emplace(edits[0].context());
    running_.plan(edits);
    for (std::size_t i = 0; i < running_.changes.size(); ++i)
        addCalls(calls_, i, running_.changes[i]);
    for (const auto& call : calls_) invoke(call, AGT_CB_VALIDATE);
}

void Edits::apply() {
    try {
        for (; applied_ < calls_.size(); ++applied_) invoke(calls_[applied_], AGT_CB_APPLY);
    } catch (const sil::Error&) {
        // The SDK rolls back only a step that has ended well.
        rollback();
        throw;
    }
}

void Edits::commit() {
    running_.make();
    for (; committed_ < calls_.size(); ++committed_) invoke(calls_[committed_], AGT_CB_COMMIT);
    isCompleting_ = world().isReady && !running_.changes.empty();
    if (isCompleting_) completeCommit();
    running_.finish();
}

/// Of a change that was committed in part, only that part is reversed.
std::vector<Edits::Call> Edits::reverseCalls() const {
    std::vector<Call> undo;
    if (committed_ == 0) return undo;
    const auto last = calls_[committed_ - 1].change;
    std::set<const val_value_t*> done;
    for (auto i = committed_; i-- > 0 && calls_[i].change == last;)
        done.insert({calls_[i].newValue, calls_[i].currentValue});
    done.erase(nullptr);
    const auto wasCommitted = [&](const Call& call) {
        // A delete's callback answers for all that is in its node.
        for (const auto* node = call.newValue; node != nullptr; node = node->parent) {
            if (done.contains(node)) return true;
        }
        return done.contains(call.currentValue);
    };
    for (auto i = last + 1; i-- > 0;) {
        const auto& change = running_.changes[i];
        if (change.kind != Change::Kind::Reload)
            addCalls(undo, i, {Change::Kind::Edit, change.after, change.before});
        if (committed_ < calls_.size() && calls_[committed_].change == i)
            std::erase_if(undo, std::not_fn(wasCommitted));
    }
    return undo;
}

/// A callback that fails does not keep the others from undoing their work.
void Edits::rollback() {
    std::exception_ptr failure;
    const auto succeeds = [&](const std::function<void()>& step) {
        try {
            step();
            return true;
        } catch (const sil::Error&) {
            if (!failure) failure = std::current_exception();
            return false;
        }
    };
    running_.unmake();
    while (applied_ > committed_) succeeds([&] { invoke(calls_[--applied_], AGT_CB_ROLLBACK); });
    auto undo = reverseCalls();
    for (const auto phase : {AGT_CB_VALIDATE, AGT_CB_APPLY, AGT_CB_COMMIT}) {
        for (const auto& call : std::exchange(undo, {})) {
            if (succeeds([&] { invoke(call, phase); })) undo.push_back(call);
        }
    }
    if (isCompleting_) succeeds(completeCommit);
    running_.finish();
    if (failure) std::rethrow_exception(failure);
}

void Edits::completeCommit() {
    for (const auto& [name, callback] : std::vector(world().afterCommit)) run(callback);
}

}  // namespace backplane::yuma
