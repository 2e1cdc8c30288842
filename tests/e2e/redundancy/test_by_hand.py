"""A pair without etcd."""

from support.chassis import card_state, set_mtu
from support.lab import refusal, wait_for
from support.pair import NS, Pair, mtus, redundancy


def test_only_promote_and_switchover_make_a_node_active(lab):
    pair = Pair(lab, has_etcd=False)
    a, b = pair.start()
    pair.cards(1)
    a.admin.edit(set_mtu(2000, 1))
    assert "node a is active" in b.cli("promote", status=1)
    a.cli("switchover")
    b.admin.edit(set_mtu(3000, 1))
    a.wait_in_step()
    b.kill()
    wait_for(lambda: redundancy(a.admin)["nodes"], {"a": "waiting", "b": "unreachable"})
    with refusal("operation-failed", "knows of no active node"):
        a.admin.edit(set_mtu(4000, 1))
    a.cli("promote")
    assert card_state(a.admin, 1, "applied-mtu") == ["3000"]
    assert redundancy(a.admin)["arbitration"] == "manual"


def test_of_two_waiting_nodes_the_later_store_is_to_be_promoted(lab):
    a, b = Pair(lab, has_etcd=False).start()
    b.kill()
    a.admin.edit(set_mtu(2000, 1))
    a.kill()
    a.start()
    b.start()
    wait_for(lambda: redundancy(b.admin)["nodes"], {"a": "waiting", "b": "waiting"})
    assert "node a has the later store" in b.cli("promote", status=1)
    a.cli("promote")
    b.wait_in_step()
    assert mtus(b.admin) == ["2000"]


def test_two_active_nodes_that_meet_keep_the_higher_epoch(lab):
    pair = Pair(lab, has_etcd=False)
    a, b = pair.start()
    pair.cards(1)
    b.kill()
    a.admin.edit(set_mtu(2000, 1))
    a.freeze()
    b.start()
    b.cli("promote")
    b.admin.edit(set_mtu(3000, 1))
    a.thaw()
    a.wait_in_step()
    wait_for(lambda: card_state(b.admin, 1, "applied-mtu"), ["3000"])
    assert mtus(a.admin) == ["3000"] and "<mtu>2000</mtu>" in a.discarded()[0]


def test_a_card_refuses_an_older_epoch_and_that_server_steps_down(lab):
    pair = Pair(lab, has_etcd=False)
    a, b = pair.start()
    pair.cards(1)
    a.admin.edit(set_mtu(2000, 1))
    a.kill()
    # From here on only the card links the nodes.
    nobody = ("--peer", f"ipc://{lab.folder}/nobody")
    for _ in range(2):
        b.kill()
        b.start(*nobody)
        b.cli("promote")
    b.admin.edit(set_mtu(3000, 1))
    wait_for(lambda: card_state(b.admin, 1, "applied-mtu"), ["3000"])
    edits = card_state(b.admin, 1, "edits-committed")
    b.kill()
    a.start(*nobody).start(f'<promote xmlns="{NS}"/>')
    wait_for(lambda: "node a becomes the standby: a card knows of epoch 3" in a.log())
    b.start(*nobody)
    b.cli("promote")
    wait_for(lambda: card_state(b.admin, 1, "edits-committed"), edits)
    assert card_state(b.admin, 1, "applied-mtu") == ["3000"]


def test_two_nodes_with_one_id_refuse_each_other(lab):
    pair = Pair(lab, has_etcd=False)
    pair.a.start()
    pair.a.cli("promote")
    pair.b.start("--node-id", "a")
    for node in (pair.a, pair.b):
        node.wait_problem("both nodes have the id a")


def test_a_node_that_has_restarted_leaves_the_promotion_to_one_that_has_not(lab):
    a, b = Pair(lab, "--with-startup", has_etcd=False).start()
    a.admin.edit(set_mtu(2000, 1))
    a.kill()
    a.start()
    wait_for(lambda: redundancy(a.admin)["nodes"], {"a": "waiting", "b": "waiting"})
    assert "node b has run all along" in a.cli("promote", status=1)
    b.cli("promote")
    assert mtus(b.admin) == ["2000"]
