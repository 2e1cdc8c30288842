#include "model/tree/bind.hpp"
#include "subagent/sdk/request_state.hpp"
#include "ycontrol/routing/share.hpp"

namespace backplane::sil {
namespace {

Operation operationNamed(const std::string& name) {
    if (name == "create") return Operation::Create;
    if (name == "replace") return Operation::Replace;
    if (name == "load") return Operation::Load;
    return name == "delete" || name == "remove" ? Operation::Delete : Operation::Merge;
}

model::NodePtr bindValue(const model::Node& parent, const ycontrol::Any& value) {
    const auto* element = value.content();
    return element != nullptr
               ? model::bindNode(parent, model::resolveElement(parent, *element), *element)
               : nullptr;
}

Edit::State::Value bindChange(const model::Node& parent, const auto& edit,
                              const ycontrol::Any& update) {
    using Where = Position::Where;
    Edit::State::Value value{operationNamed(edit.operation), bindValue(parent, edit.currentValue),
                             bindValue(parent, update)};
    if (!value.current && !value.update)
        throw base::Error(ErrorTag::MalformedMessage, "an edit has neither newval nor curval");
    if (!edit.vars) return value;
    const auto& where = edit.vars->insertOp;
    value.where = where == "first"   ? Where::First
                  : where == "last"  ? Where::Last
                  : where == "after" ? Where::After
                                     : Where::Unchanged;
    value.anchor = bindValue(parent, edit.vars->insertVal);
    value.moved = edit.vars->move;
    return value;
}

}  // namespace

void EditBinder::add(const ycontrol::Edit& edit) {
    const auto* last = edits.empty() ? nullptr : edits.back().get();
    if (last == nullptr && (edit.path.empty() || edit.operation.empty()))
        throw base::Error(ErrorTag::MalformedMessage,
                          "the first edit lacks its path or its operation");
    const auto bound = std::make_shared<Edit::State>();
    auto& state = *bound;
    state.frame = frame;
    const auto* target = edit.path.empty() ? last->path.target() : targets_[edit.path];
    if (target == nullptr)
        target = targets_[edit.path] = &ycontrol::resolveCallbackPath(*frame->schema, edit.path);
    const bool isNeighbour = edit.path.empty() && !edit.keys;
    state.path = isNeighbour ? last->path : ycontrol::pathFromKeys(*target, edit.keys);
    if (!isNeighbour) parent_ = &state.path.parent().ensure(frame->skeleton);
    state.value = bindChange(*parent_, edit, edit.update ? edit.update : edit.newValue);
    if (edit.operation.empty()) state.value.operation = last->value.operation;
    if (edit.update) state.written = bindValue(*parent_, edit.newValue);
    const auto& node = state.value.update ? *state.value.update : *state.value.current;
    if (auto& keys = state.path.steps.back().keys;
        isNeighbour || target->kind == model::Kind::LeafList) {
        keys.resize(node.keyCount());
        for (std::size_t i = 0; i < keys.size(); ++i) keys[i] = node.key(i);
    }
    for (const auto& child : edit.childEdits)
        state.children.push_back(bindChange(node, child, child.newValue));
    state.priority = edit.vars ? edit.vars->priority.value_or(ycontrol::defaultPriority)
                               : ycontrol::defaultPriority;
    state.added = edit.hook.addedEdit;
    if (last != nullptr) state.wave = last->wave;
    if (edit.ours && edit.ours->wave)
        state.wave = std::min(*edit.ours->wave, ycontrol::waveCount - 1);
    state.skipped = edit.ours && edit.ours->skipCallback;
    if (last == nullptr) hookType = edit.hook.type;
    edits.push_back(bound);
}

std::vector<EditPtr> bindPlanned(const std::shared_ptr<Frame>& frame, ycontrol::Plan plan) {
    ycontrol::Message sent;
    sent.subsysId = "self";
    sent.body.emplace<ycontrol::StartTransaction>().encodedEdits = std::move(plan.parts);
    ycontrol::Message received;
    decode(encode(sent), received);
    EditBinder binder(frame);
    for (const auto& edit : received.as<ycontrol::StartTransaction>()->edits) binder.add(edit);
    return std::move(binder.edits);
}

}  // namespace backplane::sil
