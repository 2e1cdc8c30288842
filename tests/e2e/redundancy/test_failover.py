"""A pair with etcd: what a client and a card see when the role moves."""

import pytest

from support.chassis import card, card_state, chassis, inject_fault, port, set_mtu
from support.client import edit_config, values
from support.disk import faulty_disk
from support.lab import free_port, refusal, ssh_flags, ncclient, wait_for
from support.pair import SWITCHOVER, Pair, history, mtus, redundancy
from support.recorder import LIBRARY, Recorder

PORT = "/example-chassis:chassis/card/port"


def confirmed(seconds, persist=""):
    return f"<commit><confirmed/><confirm-timeout>{seconds}</confirm-timeout>{persist}</commit>"


def pair_with_a_port(lab):
    pair = Pair(lab)
    a, b = pair.start()
    pair.cards(1)
    a.admin.edit(set_mtu(2000, 1))
    return pair, a, b


def test_a_lone_server_is_active_and_has_nobody_to_hand_over_to(lab):
    client = lab.server()
    assert redundancy(client) == {"role": "active", "synchronized": "false", "nodes": {}}
    with refusal("operation-not-supported", "--node-id"):
        client.rpc(SWITCHOVER)


def test_the_standby_answers_reads_and_refuses_writes_by_name(lab):
    a, b = Pair(lab, "--with-startup").start()
    a.admin.edit(set_mtu(2000, 1))
    assert mtus(b.admin) == mtus(b.admin, "candidate") == ["2000"]
    assert (
        redundancy(a.admin)["nodes"]
        == redundancy(b.admin)["nodes"]
        == {"a": "active", "b": "in-step"}
    )
    fault = chassis(card(1, "<inject-fault><phase>apply</phase></inject-fault>"))
    for request in (
        edit_config(set_mtu(3000, 1)),
        edit_config(set_mtu(3000, 1), "candidate"),
        "<commit/>",
        "<lock><target><running/></target></lock>",
        "<delete-config><target><startup/></target></delete-config>",
        '<rollback xmlns="urn:backplane:server"><id>0</id></rollback>',
        '<load xmlns="urn:backplane:subsystems"><module>ietf-system</module></load>',
        f'<action xmlns="urn:ietf:params:xml:ns:yang:1">{fault}</action>',
        SWITCHOVER,
    ):
        with refusal("operation-failed", "the active node is a") as errors:
            b.admin.rpc(request)
        assert errors[0].app_tag == "not-active"


def test_a_kill_loses_no_commit_and_calls_no_callback(lab):
    pair = Pair(lab)
    a, b = pair.start()
    recorder = Recorder(lab, "card1", "--ycontrol", b.bus, start=False, edits=[PORT])
    recorder.start(bus=a.bus)
    for mtu in range(2000, 2020):
        a.admin.edit(set_mtu(mtu, 1))
    before = history(a.admin)
    recorder.take()
    a.kill()
    b.wait_active()
    lab.wait_state("card1", "in-sync")
    assert mtus(b.admin) == ["2019"] and history(b.admin) == before
    assert recorder.take("validate", "apply", "commit", "replay-begin") == []
    assert redundancy(b.admin)["epoch"] == "2"
    b.admin.rpc('<rollback xmlns="urn:backplane:server"><id>3</id></rollback>')
    assert [call["op"] for call in recorder.take("commit")] == ["merge"]
    a.start()
    a.wait_in_step()
    assert mtus(a.admin) == ["2002"] and "whole copy" not in a.log() and a.discarded() == []


def test_a_switchover_goes_back_and_forth_and_runs_the_role_command(lab):
    script = lab.folder / "on role"
    script.write_text(
        f'#!/bin/sh\necho "$1 $BACKPLANE_EPOCH" >>{lab.folder}/$BACKPLANE_NODE_ID.roles\n'
    )
    script.chmod(0o755)
    pair = Pair(lab, "--on-role-change", script)
    a, b = pair.start()
    pair.cards(1)
    a.admin.edit(set_mtu(2000, 1))
    listener = b.client()
    listener.subscribe()
    a.admin.edit(set_mtu(2500, 1))
    assert values(listener.event("netconf-config-change"), "operation") == ["replace"]
    assert mtus(listener) == ["2500"]
    a.cli("switchover")
    assert values(listener.event("role-changed"), "role") == ["active"]
    b.admin.edit(set_mtu(3000, 1))
    assert card_state(b.admin, 1, "applied-mtu") == ["3000"]
    a.wait_in_step()
    assert values(b.admin.rpc(SWITCHOVER), "active-node") == ["a"]
    a.admin.edit(set_mtu(4000, 1))
    assert card_state(a.admin, 1, "applied-mtu") == ["4000"]
    b.wait_in_step()
    a.stop()
    roles = (lab.folder / "a.roles").read_text().splitlines()
    assert roles == ["standby 0", "active 1", "standby 1", "active 3", "standby 3"]
    b.wait_active()


def test_a_switchover_waits_for_no_one_and_loses_nobodys_work(lab):
    a, b = Pair(lab).start()
    a.admin.edit(set_mtu(2000, 1), "candidate")
    assert "candidate has changes" in a.cli("switchover", status=1)
    a.admin.rpc(confirmed(600))
    assert "confirmed commit" in a.cli("switchover", status=1)
    a.admin.rpc("<commit/>")
    a.admin.rpc("<lock><target><running/></target></lock>")
    assert f"session {a.admin.id} holds a lock" in a.cli("switchover", status=1)
    a.admin.rpc("<unlock><target><running/></target></unlock>")
    assert "node a is active" in b.cli("promote", "--force", status=1)
    b.kill()
    wait_for(lambda: a.state("synchronized"), "false")
    assert "no standby is in step" in a.cli("switchover", status=1)


def test_a_frozen_active_acknowledges_nothing_when_it_wakes(lab):
    pair, a, b = pair_with_a_port(lab)
    holder = a.client()
    holder.rpc("<lock><target><candidate/></target></lock>")
    a.freeze()
    a.admin.start(edit_config(set_mtu(6000, 1)))
    b.wait_active()
    b.admin.edit(set_mtu(3000, 1))
    a.thaw()
    with refusal("operation-failed", "node a"):
        a.admin.reply()
    a.wait_in_step()
    lab.wait_state("card1", "in-sync")
    assert mtus(a.admin) == card_state(b.admin, 1, "applied-mtu") == ["3000"]
    with pytest.raises(ConnectionError):
        holder.get_config()


def test_a_commit_of_unknown_outcome_gets_no_answer_and_is_saved_when_discarded(lab):
    pair, a, b = pair_with_a_port(lab)
    writer = a.client()
    # Without etcd, a cannot take b out of the set.
    lab.kill("etcd")
    b.kill()
    with pytest.raises(ConnectionError):
        writer.edit(set_mtu(6000, 1))
    assert card_state(a.admin, 1, "applied-mtu") == ["6000"]
    a.kill()
    pair.etcd.start()
    b.start()
    b.wait_active()
    lab.wait_state("card1", "in-sync")
    assert card_state(b.admin, 1, "applied-mtu") == ["2000"]
    b.admin.edit(set_mtu(3000, 1))
    a.start()
    a.wait_in_step()
    assert mtus(a.admin) == ["3000"] and history(a.admin) == history(b.admin)
    assert len(a.discarded()) == 1 and "<mtu>6000</mtu>" in a.discarded()[0]
    a.kill()
    a.start()
    assert mtus(a.admin) == ["3000"]


def test_without_etcd_nobody_writes_but_reads_and_cards_go_on(lab):
    pair, a, b = pair_with_a_port(lab)
    lab.kill("etcd")
    wait_for(lambda: redundancy(a.admin)["nodes"]["a"], "cut-off")
    with refusal("operation-failed", "majority of etcd"):
        a.admin.edit(set_mtu(3000, 1))
    assert card_state(a.admin, 1, "applied-mtu") == mtus(b.admin) == ["2000"]
    assert a.state("role") == b.state("role") == "standby"
    assert pair.etcd.url in a.state("problem")
    pair.etcd.start()
    a.wait_active()
    a.admin.edit(set_mtu(3000, 1))
    b.wait_in_step()
    assert lab.status("card1", "replays") == "1" and mtus(b.admin) == ["3000"]


def test_a_node_that_missed_commits_takes_over_only_by_force(lab):
    a, b = Pair(lab).start()
    a.admin.edit(set_mtu(2000, 1))
    b.freeze()
    a.admin.edit(set_mtu(2500, 1))
    a.admin.edit(set_mtu(3000, 1))
    b.kill()
    a.kill()
    b.start()
    b.wait_problem("may lack acknowledged commits", "start node a")
    assert "--force" in b.cli("promote", status=1)
    b.cli("promote", "--force")
    assert mtus(b.admin) == ["2000"]
    a.start()
    a.wait_in_step()
    assert "<mtu>3000</mtu>" in a.discarded()[0]


def test_a_commit_under_way_on_a_card_is_undone_by_the_next_active(lab):
    pair = Pair(lab)
    a, b = pair.start()
    pair.cards(1, 2)
    a.admin.edit(set_mtu(2000, 1, 2))
    inject_fault(a.admin, 2, "commit", "hang", 1)
    a.client().start(edit_config(set_mtu(3000, 1, 2)))
    wait_for(lambda: card_state(a.admin, 1, "applied-mtu"), ["3000"])
    a.kill()
    b.wait_active()
    for slot in (1, 2):
        lab.wait_state(f"card{slot}", "in-sync")
    assert values(b.admin.get(chassis()), "applied-mtu") == mtus(b.admin)


@pytest.mark.parametrize("ending", ["confirm", "expire", "session"])
def test_a_pending_confirmed_commit_goes_along(lab, ending):
    a, b = Pair(lab).start()
    a.admin.edit(set_mtu(2000, 1))
    a.admin.edit(set_mtu(3000, 1), "candidate")
    persist = "" if ending == "session" else "<persist>a &amp; b</persist>"
    a.admin.rpc(confirmed(3 if ending == "expire" else 600, persist))
    a.stop() if ending != "session" else a.kill()
    b.wait_active()
    if ending == "confirm":
        with refusal("in-use", "confirmed commit"):
            b.admin.edit(set_mtu(4000, 1))
        b.admin.rpc("<commit><persist-id>a &amp; b</persist-id></commit>")
    wanted = ["3000" if ending == "confirm" else "2000"]
    wait_for(lambda: mtus(b.admin), wanted)
    a.start()
    a.wait_in_step()
    b.cli("switchover")
    assert mtus(a.admin) == wanted and a.discarded() == []
    a.admin.edit(set_mtu(5000, 1))


def test_running_outlives_a_failover_and_startup_a_restart_of_both(lab):
    a, b = Pair(lab, "--with-startup").start()
    a.admin.edit(set_mtu(2000, 1))
    a.admin.rpc("<copy-config><target><startup/></target><source><running/></source></copy-config>")
    a.admin.edit(set_mtu(3000, 1))
    a.kill()
    a.start()
    b.wait_active()
    a.wait_in_step()
    assert (mtus(b.admin), mtus(b.admin, "startup"), mtus(a.admin)) == (
        ["3000"],
        ["2000"],
        ["3000"],
    )
    a.kill()
    b.kill()
    b.start()
    b.wait_active()
    assert mtus(b.admin) == ["2000"]


def test_ssh_clients_see_one_host_key(lab):
    flags, port_a, key = ssh_flags(lab, "guest")
    pair = Pair(lab, *flags[2:])
    pair.a.start("--port", port_a)
    pair.a.wait_active()
    port_b = free_port()
    pair.b.start("--port", port_b)
    pair.b.wait_in_step()
    lab.data = pair.a.data
    with ncclient(lab, port_b, key, "guest") as session:
        assert session.connected


def test_hosted_libraries_check_the_first_edit_after_a_takeover(lab):
    a, b = Pair(lab, "--library", "chassis").start()
    a.admin.edit(set_mtu(2000, 1))
    for old, new in ((a, b), (b, a)):
        new.wait_in_step()
        old.cli("switchover")
        assert card_state(new.admin, 1, "applied-mtu") == ["2000"]


@pytest.mark.parametrize("fault", ["full", "sync"])
def test_a_write_that_fails_on_the_active_is_not_kept_by_the_standby(lab, fault):
    pair = Pair(lab)
    a, b = pair.a, pair.b
    a.start(env=faulty_disk(lab))
    a.wait_active()
    b.start()
    b.wait_in_step()
    a.admin.edit(set_mtu(2000, 1))
    (lab.folder / fault).touch()
    with refusal("resource-denied" if fault == "full" else "operation-failed", "store"):
        a.admin.edit(set_mtu(3000, 1))
    (lab.folder / fault).unlink()
    wait_for(lambda: a.state("synchronized"), "true")
    a.stop()
    b.wait_active()
    assert mtus(b.admin) == ["2000"]


def test_a_standby_with_a_full_disk_holds_up_nothing(lab):
    pair = Pair(lab)
    a, b = pair.a, pair.b
    a.start()
    a.wait_active()
    b.start(env=faulty_disk(lab))
    b.wait_in_step()
    (lab.folder / "full").touch()
    a.admin.edit(chassis(card(1, port("a", "<mtu>3000</mtu>"))))
    a.wait_problem("node b cannot follow", "store")
    assert a.state("synchronized") == "false" and mtus(b.admin) == []
    (lab.folder / "full").unlink()
    b.wait_in_step()
    assert mtus(b.admin) == ["3000"]


def test_a_stalled_disk_holds_up_no_read_and_ends_in_a_failover(lab):
    pair = Pair(lab, "--subsys-timeout", 2)
    a, b = pair.a, pair.b
    a.start(env=faulty_disk(lab))
    a.wait_active()
    b.start()
    b.wait_in_step()
    (lab.folder / "stall").touch()
    writer = a.client()
    writer.start(edit_config(chassis(card(1, f"<description>{'x' * 20000}</description>"))))
    b.wait_active()
    assert mtus(a.admin) == [] and "its disk has stalled" in a.log()
    (lab.folder / "stall").unlink()
    with pytest.raises(ConnectionError):
        writer.reply()
    a.wait_in_step()


def test_the_old_active_steps_in_again_if_its_successor_cannot_start_its_libraries(lab):
    pair = Pair(lab)
    a, b = pair.a, pair.b
    a.start()
    a.wait_active()
    broken = Recorder(lab, "local", start=False, edits=["/no-such:node"])
    b.start("--library", LIBRARY, env=broken.env)
    b.wait_in_step()
    assert "node b did not take over" in a.cli("switchover", status=1)
    a.wait_active()
    a.admin.edit(set_mtu(2000, 1))


def test_a_card_that_is_busy_during_a_switchover_still_checks_the_next_edit(lab):
    a, b = Pair(lab).start()
    state = "/example-chassis:chassis/card/state"
    recorder = Recorder(lab, "card1", "--ycontrol", b.bus, start=False, edits=[PORT], gets=[state])
    recorder.start(bus=a.bus)
    a.admin.edit(set_mtu(2000, 1))
    recorder.when("get", once=True, until=str(lab.folder / "go"))
    recorder.when("validate", fail="no such MTU")
    a.client().start("<get/>")
    wait_for(lambda: recorder.has_seen("get"))
    a.cli("switchover")
    writer = b.client()
    writer.start(edit_config(set_mtu(3000, 1)))
    b.admin.edit(chassis("<name>not the card's</name>"))
    (lab.folder / "go").touch()
    with refusal("operation-failed", "no such MTU"):
        writer.reply()


def test_a_startup_that_was_never_replicated_is_saved(lab):
    a, b = Pair(lab, "--with-startup").start()
    a.admin.edit(set_mtu(2000, 1))
    b.kill()
    source = f"<source><config>{set_mtu(7000, 1)}</config></source>"
    a.admin.rpc(f"<copy-config><target><startup/></target>{source}</copy-config>")
    a.stop()
    b.start()
    b.wait_problem("may lack")
    b.cli("promote", "--force")
    a.start()
    a.wait_in_step()
    assert mtus(a.admin, "startup") == [] and "<mtu>7000</mtu>" in a.discarded()[0]
