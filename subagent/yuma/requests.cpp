#include "subagent/yuma/requests.hpp"

#include <nlohmann/json.hpp>

namespace backplane::yuma {
namespace {

std::string schemaPathOf(const val_value_t& value) {
    std::string path;
    for (auto* object = value.obj; object != nullptr;) {
        auto* parent = parentOf(object);
        const auto module = textOf(obj_get_mod_name(object));
        const bool isQualified = parent == nullptr || textOf(obj_get_mod_name(parent)) != module;
        path.insert(0, "/" + (isQualified ? module + ":" : "") + textOf(obj_get_name(object)));
        object = parent;
    }
    return path;
}

bool hasKeys(const val_value_t& entry, const std::vector<sil::Key>& keys) {
    for (const auto* child : childrenOf(entry)) {
        for (const auto& key : keys) {
            if (key.list == textOf(entry.name) && key.name == textOf(child->name) &&
                key.value != leafText(*child))
                return false;
        }
    }
    return true;
}

/// One rpc, from its first phase to its last.
struct Invocation {
    Invocation(const sil::Call& call, obj_template_t* rpc) : request(call.context()) {
        auto& message = *request.message;
        message.rpc_method = rpc;
        xml_init_node(&method);
        method.elname = obj_get_name(rpc);
        method.nsid = obj_get_nsid(rpc);
        auto* input = obj_find_template(obj_get_datadefQ(rpc), nullptr, chars("input"));
        if (input == nullptr) return;
        const Value unused(
            std::exchange(message.rpc_input, valueOf(call.input(), input).release()));
    }

    Request request;
    xml_node_t method{};
};

}  // namespace

std::vector<val_value_t*> Reads::instancesIn(val_value_t& root, const sil::Get& get) {
    const auto path = get.schemaPath();
    const auto keys = get.keys();
    std::vector<val_value_t*> nodes{&root};
    // Running has an index of what is configured, so the search starts as deep as it can.
    auto start = &root == world().running ? path.size() : 0;
    for (; start != 0; start = path.rfind('/', start - 1)) {
        if (auto* known = running_.find(path.substr(0, start), keys)) {
            nodes[0] = known;
            break;
        }
    }
    for (std::size_t end = 0; start < path.size(); start = end) {
        end = std::min(path.find('/', start + 1), path.size());
        const auto step = path.substr(start + 1, end - start - 1);
        std::vector<val_value_t*> next;
        for (const auto* node : nodes) {
            for (auto* child : childrenOf(*node)) {
                if (textOf(child->name) != step.substr(step.find(':') + 1) ||
                    schemaPathOf(*child) != path.substr(0, end))
                    continue;
                auto* real = exporter_.value().real(*child);
                if (real != nullptr && hasKeys(*real, keys)) next.push_back(child);
            }
        }
        nodes = std::move(next);
        for (auto*& node : nodes) node = end < path.size() ? exporter_.value().real(*node) : node;
    }
    return nodes;
}

void Reads::answer(const sil::Get& get) {
    if (std::exchange(read_, get.context().transactionId) != read_ || !exporter_)
        exporter_.emplace(request_.emplace(get.context()).session.get());
    const auto& all = world();
    for (auto* root : {all.running, all.system.get(), all.learned.get()}) {
        for (auto* node : instancesIn(*root, get)) {
            const bool isGiven = root != all.running || val_is_virtual(node) != 0;
            const auto takes = [&](const val_value_t& child) {
                const auto kind = child.obj->objtype;
                if (kind == OBJ_TYP_LIST && paths.contains(schemaPathOf(child))) return false;
                if (child.parent == node && !get.wants(textOf(child.name))) return false;
                // The server has the configuration already.
                return isGiven || obj_is_config(child.obj) == 0 || !isTerminal(child.obj) ||
                       obj_is_key(child.obj) != 0 || val_is_virtual(&child) != 0;
            };
            const auto value = exporter_->json(*node, takes);
            if (value.is_object() && value.empty() && obj_is_np_container(node->obj) != 0) continue;
            if (root != all.running) get.setOrigin(root == all.system.get() ? "system" : "learned");
            get.add(value);
        }
    }
}

sil::CallHandlers handlersOfRpc(const std::string& name) {
    const auto colon = name.find(':');
    auto* rpc = objectOf(world().running->obj, name.substr(0, colon), name.substr(colon + 1));
    if (rpc == nullptr) throw sil::Error("no module that is loaded has the rpc " + name);
    const auto phase = [name, rpc](const sil::Call& call, agt_rpc_phase_t which) -> rpc_msg_t& {
        if (!call.slot().has_value()) call.slot() = std::make_shared<Invocation>(call, rpc);
        auto& state = *std::any_cast<std::shared_ptr<Invocation>>(call.slot());
        const auto found = world().rpcs.find(name);
        if (found == world().rpcs.end()) throw sil::NotSupported(name + " has been unregistered");
        if (const auto method = found->second.acb[which]) {
            run([&] {
                return method(state.request.session.get(), state.request.message.get(),
                              &state.method);
            });
        }
        return *state.request.message;
    };
    return {[phase](const sil::Call& call) { phase(call, AGT_RPC_PH_VALIDATE); },
            [phase](const sil::Call& call) {
                const auto& message = phase(call, AGT_RPC_PH_INVOKE);
                if (message.rpc_datacb != nullptr)
                    throw sil::NotSupported("output goes in rpc_dataQ; rpc_datacb is not offered");
                const Request request(call.context());
                Exporter exporter(request.session.get());
                auto output = sil::Json::object();
                for (auto* value : entriesOf<val_value_t>(message.rpc_dataQ))
                    exporter.addMember(output, *value);
                call.reply(output);
            },
            [phase](const sil::Call& call) { phase(call, AGT_RPC_PH_POST_REPLY); }};
}

}  // namespace backplane::yuma
