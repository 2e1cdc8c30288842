#include <map>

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
        throw base::Error("malformed-message", "an edit has neither newval nor curval");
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

std::vector<EditPtr> bindEdits(const std::shared_ptr<Frame>& frame,
                               const std::vector<ycontrol::Edit>& edits) {
    std::vector<EditPtr> bound;
    std::map<std::string, const model::SchemaNode*> targets;
    auto wave = ycontrol::defaultWave;
    for (const auto& edit : edits) {
        auto& target = targets[edit.path];
        if (target == nullptr) target = &ycontrol::resolveCallbackPath(*frame->schema, edit.path);
        auto& state = *bound.emplace_back(std::make_shared<Edit::State>());
        state.frame = frame;
        state.path = ycontrol::pathFromKeys(*target, edit.keys);
        const auto& parent = state.path.parent().ensure(frame->skeleton);
        state.value = bindChange(parent, edit, edit.update ? edit.update : edit.newValue);
        if (edit.update) state.written = bindValue(parent, edit.newValue);
        const auto& node = state.value.update ? *state.value.update : *state.value.current;
        if (target->kind == model::Kind::LeafList)
            state.path.steps.back().keys = {std::string(node.value())};
        for (const auto& child : edit.childEdits)
            state.children.push_back(bindChange(node, child, child.newValue));
        state.priority = edit.vars ? edit.vars->priority.value_or(ycontrol::defaultPriority)
                                   : ycontrol::defaultPriority;
        state.added = edit.hook.addedEdit;
        if (edit.ours && edit.ours->wave)
            wave = std::min(*edit.ours->wave, ycontrol::waveCount - 1);
        state.wave = wave;
        state.skipped = edit.ours && edit.ours->skipCallback;
    }
    return bound;
}

std::vector<EditPtr> bindPlanned(const std::shared_ptr<Frame>& frame, ycontrol::Plan plan) {
    ycontrol::Message sent;
    sent.subsysId = "self";
    sent.body.emplace<ycontrol::StartTransaction>().encodedEdits = std::move(plan.xml);
    ycontrol::Message received;
    decode(encode(sent), received);
    return bindEdits(frame, received.as<ycontrol::StartTransaction>()->edits);
}

}  // namespace backplane::sil
