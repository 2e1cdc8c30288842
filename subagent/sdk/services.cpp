// Serves reads, rpcs and actions.

#include "model/tree/bind.hpp"
#include "subagent/sdk/host.hpp"

namespace backplane::sil {
namespace {

template <class Map>
auto& handlerFor(const Map& map, const model::SchemaPtr& schema, const std::string& path,
                 const model::SchemaNode*& node) {
    const auto found = schema ? map.find(&ycontrol::resolveCallbackPath(*schema, path)) : map.end();
    if (found == map.end())
        throw base::Error(ErrorTag::OperationNotSupported, "there is no callback for " + path);
    node = found->first;
    return *found->second;
}

/// With getnext, a list's own keys name the last entry seen; only those marked fixed still narrow.
std::vector<Key> takeLastKeys(model::Step& step, const ycontrol::GetRequest& request) {
    std::vector<Key> last;
    if (request.flags.find("getnext") == std::string::npos || request.keys.element == nullptr)
        return last;
    for (std::size_t i = 0; i < step.keys.size(); ++i) {
        auto& value = step.keys[i];
        if (!value) continue;
        const auto& name = step.schema->keys[i]->name;
        last.push_back({step.schema->name, name, *value});
        bool isFixed = false;
        for (const auto& key : request.keys.element->children()) {
            if (key.name() == name)
                isFixed = key.attribute(ycontrol::attributesNs, "fixed-value") == "true";
        }
        if (!isFixed) value.reset();
    }
    return last;
}

void setParentKeys(model::Path& path, const ycontrol::Strings& keys) {
    std::size_t next = 0;
    for (auto& step : std::span(path.steps).first(path.steps.size() - 1)) {
        for (auto& key : step.keys) key = keys.at(next++);
    }
}

}  // namespace

ycontrol::GetResponse serveGet(const Callbacks& callbacks, const model::SchemaPtr& schema,
                               const ycontrol::GetRequest& request, Link& link,
                               const Participant& participant) {
    const model::SchemaNode* target = nullptr;
    const auto& getter = handlerFor(callbacks.getters, schema, request.path, target);
    const bool withConfig = request.flags.find("config") != std::string::npos;
    const auto frame = std::make_shared<Frame>(
        schema, contextOf(request.caller, withConfig ? "operational" : "running"));
    auto path = ycontrol::pathFromKeys(*target, request.keys);
    const auto after = takeLastKeys(path.steps.back(), request);
    const auto read = [&] {
        const auto state =
            std::make_shared<Get::State>(Get::State{{frame, path}, &request, after, &link});
        try {
            getter(Get(state));
        } catch (...) {
            state->request = nullptr;
            if (participant.lacks(path)) return ycontrol::GetResult();
            throw currentError(path);
        }
        state->request = nullptr;
        state->slot.reset();
        return std::move(state->result);
    };
    ycontrol::GetResponse response{request.caller.transactionId, read()};
    if (!request.ours) return response;
    auto& results = response.ours.emplace(ycontrol::GetResponse::Extras{}).results;
    for (const auto& parent : request.ours->parents) {
        link.progress(results.size() + 1, request.ours->parents.size() + 1);
        setParentKeys(path, parent.keys);
        results.push_back(read());
    }
    return response;
}

void serveCall(const Callbacks& callbacks, const model::SchemaPtr& schema,
               const ycontrol::ActionRequest& request, Link& link,
               const std::function<void(std::string)>& reply) {
    const model::SchemaNode* target = nullptr;
    const auto& handlers = handlerFor(callbacks.calls, schema, request.path, target);
    const auto state = std::make_shared<Call::State>();
    state->frame = std::make_shared<Frame>(schema, contextOf(request.caller, "running"));
    state->path = ycontrol::pathFromKeys(*target, request.keys);
    state->input = std::make_unique<model::Node>(
        *target, &state->path.parent().ensure(state->frame->skeleton));
    if (request.input.element != nullptr)
        model::bindChildren(*state->input, *request.input.element);
    const Call call(state);
    const std::shared_ptr<void> clearSlot(nullptr, [&](void*) { state->slot.reset(); });
    try {
        if (handlers.validate) handlers.validate(call);
        link.showLife();
        if (handlers.invoke) handlers.invoke(call);
    } catch (...) {
        throw currentError(state->path);
    }
    reply(std::move(state->output));
    if (handlers.postReply)
        runLogged("the post-reply step of " + target->name, [&] { handlers.postReply(call); });
}

}  // namespace backplane::sil
