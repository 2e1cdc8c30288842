/* A library for Yuma's C interface that tells what it is called with. A leaf with the value
 * bad-PHASE is refused in that phase, and the vrf "stuck" cannot be deleted. */

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "procdefs.h"
#include "agt.h"
#include "agt_cb.h"
#include "agt_commit_complete.h"
#include "agt_not.h"
#include "agt_rpc.h"
#include "agt_timer.h"
#include "agt_util.h"
#include "ncx.h"
#include "ncxmod.h"

#define X(text) ((const xmlChar *)(text))

static ncx_module_t *module;
static unsigned left;
static uint32 timer;

static status_t hits(ses_cb_t *scb, getcb_mode_t mode, const val_value_t *node, val_value_t *out) {
    const xmlChar *name = VAL_STR(val_find_child(node->parent, X("probe"), X("name")));
    printf("probe: read %s\n", name);
    return val_set_simval_obj(out, out->obj, name);
}

static status_t edit(ses_cb_t *scb, rpc_msg_t *msg, agt_cbtyp_t phase, op_editop_t operation,
                     val_value_t *after, val_value_t *before) {
    val_value_t *node = after ? after : before, *last = NULL;
    status_t status = NO_ERR;
    printf("probe: %s %s %s", agt_cbtype_name(phase), op_editop_name(operation), node->name);
    while (agt_get_key_value(node, &last)) {
        xmlChar *text = val_make_sprintf_string(last);
        printf(" %s", text);
        free(text);
    }
    printf("\n");
    if (after && after->btyp == NCX_BT_STRING && !strncmp((char *)VAL_STR(after), "bad-", 4) &&
        !xml_strcmp(VAL_STR(after) + 4, agt_cbtype_name(phase))) {
        agt_record_error(scb, &msg->mhdr, NCX_LAYER_CONTENT, ERR_NCX_INVALID_VALUE, NULL,
                         NCX_NT_STRING, scb->username, NCX_NT_VAL, after);
        return ERR_NCX_INVALID_VALUE;
    }
    if (phase == AGT_CB_COMMIT && !after && !xml_strcmp(before->name, X("vrf")) &&
        !xml_strcmp(VAL_STR(val_get_first_child(before)), X("stuck")))
        return ERR_NCX_IN_USE;
    if (phase == AGT_CB_COMMIT && after && !before && !xml_strcmp(after->name, X("vrf"))) {
        val_add_child(agt_make_virtual_leaf(after->obj, X("hits"), hits, &status), after);
        val_add_child(agt_make_leaf(after->obj, X("peer"), X("near"), &status), after);
        val_add_child(agt_make_leaf(after->obj, X("flags"), X(""), &status), after);
    }
    return status;
}

static status_t complete(void) {
    printf("probe: complete\n");
    return NO_ERR;
}

static void list(val_value_t *parent, rpc_msg_t *msg) {
    obj_template_t *output = obj_find_child(msg->rpc_method, X("probe"), X("output"));
    for (val_value_t *node = val_get_first_child(parent); node; node = val_get_next_child(node)) {
        char line[200];
        status_t status;
        if (!obj_is_config(node->obj)) continue;
        if (!obj_is_leafy(node->obj)) {
            list(node, msg);
            continue;
        }
        xmlChar *text = node->btyp == NCX_BT_EMPTY ? NULL : val_make_sprintf_string(node);
        snprintf(line, sizeof line, "%s=%s", node->name, text ? (char *)text : "");
        free(text);
        dlq_enque(agt_make_leaf(output, X("line"), X(line), &status), &msg->rpc_dataQ);
    }
}

static status_t dump(ses_cb_t *scb, rpc_msg_t *msg, xml_node_t *method) {
    list(cfg_get_config_id(NCX_CFGID_RUNNING)->root, msg);
    return NO_ERR;
}

static int tick(uint32 id, void *cookie) {
    status_t status;
    obj_template_t *rang = ncx_find_object(module, X("rang"));
    agt_not_msg_t *event = agt_not_new_notification(rang);
    agt_not_add_to_payload(event, agt_make_uint_leaf(rang, X("left"), --left, &status));
    agt_not_queue_notification(event);
    return left == 0;
}

static status_t ring(ses_cb_t *scb, rpc_msg_t *msg, xml_node_t *method) {
    left = VAL_UINT8(val_find_child(msg->rpc_input, X("probe"), X("times")));
    return agt_timer_create(3600, TRUE, tick, NULL, &timer);
}

static status_t hurry(ses_cb_t *scb, rpc_msg_t *msg, xml_node_t *method) {
    return agt_timer_restart(timer, 1);
}

status_t y_probe_init(const xmlChar *name, const xmlChar *revision) {
    const char *paths[] = {"/net/motto", "/net/vrf", "/net/vrf/size", "/p:net/p:vrf/p:routes/p:route",
                           "/net/pool/member"};
    status_t status = ncxmod_load_module(name, revision, &agt_get_profile()->agt_savedevQ, &module);
    for (int i = 0; i < 5; ++i) agt_cb_register_callback(name, X(paths[i]), NULL, edit);
    agt_commit_complete_register(name, complete);
    agt_rpc_register_method(name, X("dump"), AGT_RPC_PH_INVOKE, dump);
    agt_rpc_register_method(name, X("ring"), AGT_RPC_PH_INVOKE, ring);
    agt_rpc_register_method(name, X("ring"), AGT_RPC_PH_POST_REPLY, hurry);
#ifdef UNOFFERED
    agt_rpc_send_error_reply(NULL, NO_ERR);
#endif
    return status;
}

status_t y_probe_init2(void) {
    status_t status = NO_ERR;
#ifdef OWN_ENTRY
    boolean isAdded;
    val_value_t *net = agt_add_top_node_if_missing(module, X("net"), &isAdded, &status);
    val_value_t *vrf = agt_make_list(net->obj, X("vrf"), &status);
    val_add_child(agt_make_leaf(vrf->obj, X("name"), X("own"), &status), vrf);
    val_gen_index_chain(vrf->obj, vrf);
    val_add_child(vrf, net);
#endif
    printf("probe: init2\n");
    return status;
}

void y_probe_cleanup(void) { printf("probe: cleanup\n"); }
