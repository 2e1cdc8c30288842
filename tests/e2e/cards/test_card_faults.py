"""Whatever a card does, each request gets one reply, no lock stays, and the card converges."""

import signal

import pytest

from support.client import edit_config, values
from support.lab import QUICK, refusal, wait_for
from support.rack import host
from support.recorder import Recorder
from support.zones import NS, ZONE, ZONES, at, net, zone

STEPS = ["start", "set-hook", "validate", "post-set-hook", "apply", "commit", "transaction-hook"]
HOOKS = [{"type": kind, "path": ZONE} for kind in ("set", "post-set", "transaction")]


def assert_healthy(lab, admin, *agents):
    other = lab.client()
    other.rpc("<lock><target><running/></target></lock>")
    other.edit(net(zone("after")))
    assert values(admin.get_config(), "id") == ["before", "after"]
    for agent in agents:
        assert agent.held() == {at("before"), at("after")}


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize("fault", ["crash", "hang", "freeze"])
def test_a_fault_in_any_step_fails_the_commit_and_ends_in_replay(lab, step, fault):
    admin = lab.server(
        *QUICK, "--subsys-timeout", "2" if fault == "hang" else "60", modules=[ZONES]
    )
    steady = Recorder(lab, "steady", edits=[ZONE])
    victim = Recorder(lab, "victim", edits=[ZONE], hooks=HOOKS, stages=True)
    admin.edit(net(zone("before")))
    action = {
        "crash": {"signal": signal.SIGKILL},
        "freeze": {"signal": signal.SIGSTOP},
        "hang": {"until": str(lab.folder / "go")},
    }
    victim.when(step, once=True, **action[fault])
    with refusal("operation-failed", "victim"):
        admin.edit(net(zone("lost")))
    assert lab.status("victim") == ("out-of-sync" if fault == "hang" else "down")
    assert (lab.status("victim", "timeouts") != "0") == (fault == "hang")
    if fault == "crash":
        lab.kill("victim")
        victim.start()
    (lab.folder / "go").touch()
    lab.processes["victim"].send_signal(signal.SIGCONT)
    lab.wait_state("victim", "in-sync")
    assert_healthy(lab, admin, steady, victim)
    assert lab.status("steady", "replays") == "1"


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP])
def test_a_card_lost_in_a_read_is_left_out(lab, fault):
    admin = lab.server(*QUICK, modules=[ZONES])
    admin.edit(net(zone("before")))
    agent = Recorder(lab, "victim", gets=[ZONE])
    agent.when("get", signal=fault)
    reply = admin.rpc(
        '<get-data xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-nmda">'
        f"<datastore>ietf-datastores:operational</datastore><subtree-filter>{net()}"
        "</subtree-filter></get-data>"
    )
    assert values(reply, "zone/id") == ["before"]
    assert lab.status("victim") == "down"


@pytest.mark.parametrize(
    "failing, undoing",
    [("apply", {"call": "rollback"}), ("commit", {"call": "commit", "context": {"reverse": True}})],
)
def test_a_failed_undo_is_reported_and_the_card_is_replayed_in_full(lab, failing, undoing):
    admin = lab.server(modules=[ZONES])
    clumsy, refuser = (Recorder(lab, name, edits=[ZONE]) for name in ("clumsy", "refuser"))
    admin.edit(net(zone("before")))
    refuser.when(failing, once=True, fail="no")
    clumsy.when(undoing, once=True, fail="stuck")
    with refusal("operation-failed", "refuser") as errors:
        admin.edit(net(zone("lost")))
    assert values(errors[0].errors[1], "error-tag") == ["rollback-failed"]
    assert "clumsy" in values(errors[0].errors[1], "error-message")[0]
    wait_for(lambda: lab.status("clumsy", "replays"), "2")
    assert_healthy(lab, admin, clumsy, refuser)


def test_a_refused_replay_shows_its_reason_and_is_retried(lab):
    admin = lab.server(modules=[ZONES])
    admin.edit(net(zone("before")))
    admin.subscribe()
    agent = Recorder(lab, "picky", edits=[ZONE], start=False)
    agent.when("validate", fail="no such zone here")
    agent.start(wait=False)
    wait_for(lambda: sum(call["call"] == "replay-begin" for call in agent.peek()) >= 3)
    assert "no such zone here" in lab.status("picky", "last-error")
    agent.clear_rules()
    lab.wait_state("picky", "in-sync")
    states = [values(admin.event("subsystem-state-changed"), "state")[0] for _ in range(4)]
    assert states == ["registering", "replaying", "out-of-sync", "replaying"]
    assert_healthy(lab, admin, agent)


def test_a_card_that_dies_in_every_replay_holds_up_nobody(lab):
    admin = lab.server(modules=[ZONES])
    steady = Recorder(lab, "steady", edits=[ZONE])
    admin.edit(net(zone("before")))
    looping = Recorder(lab, "looping", edits=[ZONE], start=False)
    for phase in ("validate", "apply", "commit") * 2:
        looping.when(phase, once=True, signal=signal.SIGKILL)
        looping.start(wait=False)
        lab.processes["looping"].wait(60)
        lab.wait_state("looping", "down")
        admin.edit(net(zone("before", f"<tag>{phase}</tag>")))
    assert_healthy(lab, admin, steady, looping.start())


def test_only_a_commit_that_concerns_a_replaying_card_waits_for_it(lab):
    admin = lab.server(modules=[ZONES])
    admin.edit(net(zone("mine")))
    slow = Recorder(lab, "slow", "--own", at("mine"), edits=[ZONE], start=False)
    slow.when({"call": "apply", "op": "load"}, until=str(lab.folder / "go"))
    slow.start(wait=False)
    wait_for(lambda: slow.has_seen("apply"))
    waiting = lab.client()
    waiting.start(edit_config(net(zone("mine", "<weight>5</weight>"))))
    admin.edit(net(zone("other")))
    assert (lab.status("slow"), values(admin.get_config(), "weight")) == ("replaying", [])
    (lab.folder / "go").touch()
    waiting.reply()
    assert slow.commits() == [("load", at("mine")), ("merge", at("mine"))]


def test_a_lost_link_replays_only_the_differences(lab):
    admin = lab.server(*QUICK, modules=[ZONES])
    agent = Recorder(lab, "a", edits=[ZONE])
    admin.edit(net(zone("kept"), zone("gone"), zone("moved")))
    agent.take()
    lab.processes["a"].send_signal(signal.SIGSTOP)
    lab.wait_state("a", "down")
    admin.edit(net(zone("gone", attributes='nc:operation="delete"'), zone("new")))
    lab.processes["a"].send_signal(signal.SIGCONT)
    lab.wait_state("a", "in-sync")
    assert agent.commits() == [("delete", at("gone")), ("create", at("new"))]


def test_a_required_card_guards_its_share_also_after_a_restart(lab):
    flags = ("--require-subsystem", "vital")
    lab.server(*flags, modules=[ZONES])
    vital = Recorder(lab, "vital", "--own", at("mine"), edits=[ZONE])
    lab.kill("vital")
    lab.kill("server")
    admin = lab.server(*flags, modules=[ZONES])
    with refusal("operation-failed", "vital is required and is down"):
        admin.edit(net(zone("mine")))
    admin.edit(net(zone("other")))
    assert (lab.status("vital", "scope"), lab.status("vital", "registration/path")) == (
        at("mine"),
        ZONE,
    )
    vital.start()
    admin.edit(net(zone("mine")))
    assert lab.status("vital", "address") == "local"


def test_a_card_that_is_gone_for_good_can_be_forgotten(lab):
    admin = lab.server(modules=[ZONES])
    Recorder(lab, "old", calls=["/zones:census"])
    with refusal("in-use"):
        lab.act_on("old", "forget")
    lab.kill("old")
    lab.wait_state("old", "down")
    lab.act_on("old", "forget")
    with refusal("operation-not-supported"):
        admin.rpc(f"<census {NS}><about>x</about></census>")


def test_a_client_that_leaves_mid_commit_leaves_no_lock(lab):
    admin = lab.server(modules=[ZONES])
    agent = Recorder(lab, "a", edits=[ZONE])
    agent.when("apply", once=True, until=str(lab.folder / "go"))
    leaver = lab.client()
    leaver.rpc("<lock><target><running/></target></lock>")
    leaver.start(edit_config(net(zone("before"))))
    wait_for(lambda: agent.has_seen("apply"))
    admin.start(f"<kill-session><session-id>{leaver.id}</session-id></kill-session>")
    (lab.folder / "go").touch()
    admin.reply()
    assert_healthy(lab, admin, agent)


def test_sigterm_finishes_the_open_transaction_and_tells_the_cards(lab):
    admin = lab.server(modules=[ZONES])
    agent = Recorder(lab, "a", edits=[ZONE])
    agent.when("apply", until=str(lab.folder / "go"))
    admin.start(edit_config(net(zone("before"))))
    wait_for(lambda: agent.has_seen("apply"))
    lab.processes["server"].terminate()
    wait_for(lambda: "stopping" in lab.log("server"))
    (lab.folder / "go").touch()
    admin.reply()
    assert lab.processes["server"].wait(60) == 0
    wait_for(lambda: "the server is stopping" in lab.log("a"))
    assert values(lab.server(modules=[ZONES]).get_config(), "id") == ["before"]


CLUMSY = """import backplane
sil = backplane.Sil()
@sil.edit("/example-chassis:chassis/card", phase="commit")
def commit(edit):
    if edit.keys["slot"] == 3:
        raise backplane.Error("no")
    print("committed", edit.operation, edit.keys["slot"], flush=True)
@sil.edit("/example-chassis:chassis/card", phase="rollback")
def rollback(edit):
    raise backplane.Error("stuck")
"""


def test_an_undo_goes_on_past_a_callback_that_fails(lab):
    admin = lab.server()
    host(lab, CLUMSY)
    cards = "".join(f"<card><slot>{slot}</slot></card>" for slot in (1, 2, 3, 4))
    with refusal("operation-failed", "no"):
        admin.edit(f'<chassis xmlns="urn:example:chassis">{cards}</chassis>')
    assert all(f"committed delete {slot}" in lab.log("card") for slot in (1, 2))
