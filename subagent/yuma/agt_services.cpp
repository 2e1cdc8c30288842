// The functions by which Yuma's code registers callbacks, and uses timers, events and errors.

#include <algorithm>
#include <csignal>
#include <nlohmann/json.hpp>

#include "subagent/yuma/values.hpp"
#include "subagent/yuma/world.hpp"

using namespace backplane;
using namespace backplane::yuma;

namespace {

void warn(const std::string& text) { world().module->log(sil::LogLevel::Warning, text); }

void forget(auto& callbacks, const xmlChar* name) {
    std::erase_if(callbacks, [&](const auto& entry) { return entry.first == textOf(name); });
}

}  // namespace

agt_profile_t* agt_get_profile() { return &world().profile; }

val_value_t* agt_cli_get_valset() {
    static auto* const flags = [] {
        xmlns_id_t space = 0;
        xmlns_register_ns(chars("http://yuma123.org/ns/netconfd-ex"), chars("nde"),
                          NCXMOD_NETCONFD_EX, nullptr, &space);
        auto* all = xml_val_new_struct(chars("netconfd"), space);
        val_add_child(xml_val_new_boolean(chars("with-nmda"), space, boolean(world().hasNmda)),
                      all);
        return all;
    }();
    return flags;
}

void agt_request_shutdown(ncx_shutdowntyp_t /*mode*/) { std::raise(SIGTERM); }

const xmlChar* agt_cbtype_name(agt_cbtyp_t cbtyp) {
    constexpr std::array names{"validate", "apply", "commit", "rollback"};
    return chars(std::size_t(cbtyp) < names.size() ? names.at(cbtyp) : "invalid");
}

status_t agt_cb_register_callbacks(const xmlChar* modname, const xmlChar* defpath,
                                   const xmlChar* /*version*/, const agt_cb_fnset_t* cbfnset) {
    World::EditCallback callback{textOf(modname), textOf(defpath), *cbfnset};
    // During init, the module may be still to load.
    if (!world().isRegistering && (callback.object = World::resolve(callback.path)) == nullptr)
        return ERR_NCX_DEF_NOT_FOUND;
    world().edits.push_back(std::move(callback));
    return NO_ERR;
}

status_t agt_cb_register_callback(const xmlChar* modname, const xmlChar* defpath,
                                  const xmlChar* version, const agt_cb_fn_t cbfn) {
    const agt_cb_fnset_t all{{cbfn, cbfn, cbfn, cbfn}};
    return agt_cb_register_callbacks(modname, defpath, version, &all);
}

void agt_cb_unregister_callback(const xmlChar* modname, const xmlChar* defpath,
                                const agt_cb_fn_t cbfn) {
    std::erase_if(world().edits, [&](const World::EditCallback& callback) {
        return callback.module == textOf(modname) && callback.path == textOf(defpath) &&
               (cbfn == nullptr || std::ranges::count(callback.phases.cbfn, cbfn) != 0);
    });
}

void agt_cb_unregister_callbacks(const xmlChar* modname, const xmlChar* defpath) {
    agt_cb_unregister_callback(modname, defpath, nullptr);
}

status_t agt_commit_complete_register(const xmlChar* modname, agt_commit_complete_cb_t cb) {
    world().afterCommit.emplace_back(textOf(modname), cb);
    return NO_ERR;
}

void agt_commit_complete_unregister(const xmlChar* modname) {
    forget(world().afterCommit, modname);
}

status_t agt_rpc_register_method(const xmlChar* module, const xmlChar* method_name,
                                 agt_rpc_phase_t phase, agt_rpc_method_t method) {
    const auto name = textOf(module) + ":" + textOf(method_name);
    if (phase >= AGT_RPC_NUM_PHASES) return ERR_NCX_INVALID_VALUE;
    if (textOf(module) == textOf(NCXMOD_NETCONF)) {
        warn("the callback for " + name + " is never called, as the server serves that itself");
        return NO_ERR;
    }
    if (!world().isRegistering && !world().rpcs.contains(name)) {
        warn("the rpc " + name + " must be registered in init");
        return ERR_NCX_OPERATION_NOT_SUPPORTED;
    }
    world().rpcs[name].acb[phase] = method;
    return NO_ERR;
}

void agt_rpc_unregister_method(const xmlChar* module, const xmlChar* method_name) {
    world().rpcs.erase(textOf(module) + ":" + textOf(method_name));
}

void agt_record_error_errinfo(ses_cb_t* /*scb*/, xml_msg_hdr_t* /*msghdr*/, ncx_layer_t /*layer*/,
                              status_t res, const xml_node_t* /*xmlnode*/, ncx_node_t parmtyp,
                              const void* error_parm, ncx_node_t nodetyp, void* error_path,
                              const ncx_errinfo_t* errinfo) {
    if (world().recorded) return;
    auto error = errorFor(
        res, parmtyp == NCX_NT_STRING ? textOf(static_cast<const xmlChar*>(error_parm)) : "");
    if (errinfo != nullptr && errinfo->error_message != nullptr)
        error = sil::Error(textOf(errinfo->error_message), error.tag);
    if (errinfo != nullptr) error.appTag = textOf(errinfo->error_app_tag);
    if (nodetyp == NCX_NT_VAL && error_path != nullptr)
        error.path = pathOf(*static_cast<const val_value_t*>(error_path));
    world().recorded = error;
}

void agt_record_error(ses_cb_t* scb, xml_msg_hdr_t* msghdr, ncx_layer_t layer, status_t res,
                      const xml_node_t* xmlnode, ncx_node_t parmtyp, const void* error_info,
                      ncx_node_t nodetyp, void* error_path) {
    agt_record_error_errinfo(scb, msghdr, layer, res, xmlnode, parmtyp, error_info, nodetyp,
                             error_path, nullptr);
}

status_t agt_timer_create(uint32 seconds, boolean is_periodic, agt_timer_fn_t timer_fn,
                          void* cookie, uint32* ret_timer_id) {
    if (seconds == 0 || timer_fn == nullptr) return ERR_NCX_INVALID_VALUE;
    const auto id = *ret_timer_id = ++world().lastTimer;
    const auto fire = [=] {
        if (timer_fn(id, cookie) != 0 || is_periodic == 0) agt_timer_delete(id);
    };
    const std::chrono::seconds delay(seconds);
    world().timers[id] =
        is_periodic != 0 ? world().module->every(delay, fire) : world().module->after(delay, fire);
    return NO_ERR;
}

status_t agt_timer_restart(uint32 timer_id, uint32 seconds) {
    if (seconds == 0) return ERR_NCX_INVALID_VALUE;
    const auto found = world().timers.find(timer_id);
    return found != world().timers.end() && found->second.restart(std::chrono::seconds(seconds))
               ? NO_ERR
               : ERR_NCX_NOT_FOUND;
}

void agt_timer_delete(uint32 timer_id) { world().timers.erase(timer_id); }

agt_not_msg_t* agt_not_new_notification(obj_template_t* eventType) {
    auto* event = new agt_not_msg_t{};
    event->notobj = eventType;
    dlq_createSQue(&event->payloadQ);
    tstamp_datetime(event->eventTime);
    return event;
}

void agt_not_free_notification(agt_not_msg_t* notif) {
    while (auto* value = dlq_deque(&notif->payloadQ))
        val_free_value(static_cast<val_value_t*>(value));
    delete notif;
}

void agt_not_add_to_payload(agt_not_msg_t* notif, val_value_t* val) {
    dlq_enque(val, &notif->payloadQ);
}

void agt_not_queue_notification(agt_not_msg_t* notif) {
    const auto name =
        textOf(obj_get_mod_name(notif->notobj)) + ":" + textOf(obj_get_name(notif->notobj));
    for (const auto& [owner, callback] : std::vector(world().beforeEvent)) callback(notif);
    try {
        const Request request({});
        Exporter exporter(request.session.get());
        auto content = sil::Json::object();
        for (auto* value : entriesOf<val_value_t>(notif->payloadQ))
            exporter.addMember(content, *value);
        world().module->notify("/" + name, content);
    } catch (const std::exception& error) {
        warn("the notification " + name + " is not sent: " + error.what());
    }
    agt_not_free_notification(notif);
}

status_t agt_not_queue_notification_cb_register(const xmlChar* modname,
                                                agt_not_queue_notification_cb_t cb) {
    world().beforeEvent.emplace_back(textOf(modname), cb);
    return NO_ERR;
}

void agt_not_queue_notification_cb_unregister(const xmlChar* modname) {
    forget(world().beforeEvent, modname);
}
