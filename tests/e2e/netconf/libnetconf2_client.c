/* usage: client PORT USER KEY CONFIG. Edits the candidate, commits, and prints running. */
#include <libyang/libyang.h>
#include <nc_client.h>
#include <stdlib.h>

static int trust(const char* host, ssh_session session, void* data) { return 0; }

static void run(struct nc_session* session, struct nc_rpc* rpc) {
    uint64_t id;
    struct lyd_node *envelope, *reply;
    if (nc_send_rpc(session, rpc, 30000, &id) != NC_MSG_RPC) exit(2);
    if (nc_recv_reply(session, rpc, id, 30000, &envelope, &reply) != NC_MSG_REPLY) exit(3);
    lyd_print_file(stdout, reply ? reply : envelope, LYD_XML, 0);
}

int main(int argc, char** argv) {
    char public_key[4096];
    snprintf(public_key, sizeof public_key, "%s.pub", argv[3]);
    nc_client_init();
    nc_client_ssh_set_username(argv[2]);
    nc_client_ssh_add_keypair(public_key, argv[3]);
    nc_client_ssh_set_auth_hostkey_check_clb(trust, NULL);
    struct nc_session* session = nc_connect_ssh("127.0.0.1", atoi(argv[1]), NULL);
    if (!session) return 1;
    run(session, nc_rpc_edit(NC_DATASTORE_CANDIDATE, 0, 0, 0, argv[4], NC_PARAMTYPE_CONST));
    run(session, nc_rpc_commit(0, 0, NULL, NULL, NC_PARAMTYPE_CONST));
    run(session, nc_rpc_getconfig(NC_DATASTORE_RUNNING, NULL, 0, NC_PARAMTYPE_CONST));
    return 0;
}
