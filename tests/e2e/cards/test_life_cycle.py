"""A card that is shown as in sync has committed exactly its share."""

import signal

import pytest

from support.cli import backplane
from support.client import edit_config, values
from support.lab import QUICK, refusal, wait_for
from support.plain_agent import PlainAgent
from support.recorder import Recorder
from support.zones import DELETE, NS, RULE, ZONE, ZONES, at, net, rule, zone

REQUIRED = ("--require-subsystem", "vital")
SKIP = ("--replay-refused", "skip")
TRAYS = """module trays { namespace "urn:trays"; prefix t;
  list tray { key n; leaf n { type uint8 { range "1..%d"; } } }
  container lamp { config %s; leaf on { type boolean; } } }"""


def tray_server(lab, most=9, lamp="true"):
    (lab.folder / "trays.yang").write_text(TRAYS % (most, lamp))
    return lab.server("--running-error=continue", modules=[lab.folder / "trays.yang"])


def tray(number):
    return f'<tray xmlns="urn:trays"><n>{number}</n></tray>'


def is_verified(lab, name):
    return values(lab.act_on(name, "verify"), "matches") == ["true"]


def test_an_edit_from_a_hook_reaches_a_card_that_joined_meanwhile(lab):
    admin = lab.server(modules=[ZONES])
    hooked = Recorder(lab, "hooked", hooks=[{"type": "set", "path": "/zones:tower"}])
    hooked.when("set-hook", until=str(lab.folder / "go"), add=[{"path": at("added")}])
    joiner = Recorder(lab, "joiner", edits=[ZONE], start=False)
    joiner.when("replay-end", until=str(lab.folder / "join"))
    joiner.start(wait=False)
    wait_for(lambda: joiner.has_seen("replay-end"))
    writer = lab.client()
    writer.start(edit_config(f"<tower {NS}/>"))
    wait_for(lambda: hooked.has_seen("set-hook"))
    (lab.folder / "join").touch()
    lab.wait_state("joiner", "in-sync")
    (lab.folder / "go").touch()
    writer.reply()
    assert values(admin.get_config(), "id") == ["added"]
    assert joiner.held() == {at("added")} and is_verified(lab, "joiner")


def test_a_whole_change_callback_that_fails_in_a_replay_hears_the_change_again(lab):
    admin = lab.server(*QUICK, modules=[ZONES])
    agent = Recorder(lab, "a", change=[ZONE])
    lab.processes["a"].send_signal(signal.SIGSTOP)
    lab.wait_state("a", "down")
    admin.edit(net(zone("missed")))
    agent.take()
    agent.when("change-commit", once=True, fail="not now")
    lab.processes["a"].send_signal(signal.SIGCONT)
    lab.wait_state("a", "in-sync")
    calls = [(call.get("failed"), call["edits"]) for call in agent.take("change-commit")]
    assert calls == [(True, [["create", at("missed")]]), (None, [["create", at("missed")]])]


@pytest.mark.parametrize("misfit", ["callback", "scope"])
def test_a_card_that_no_longer_fits_the_modules_is_not_in_sync(lab, misfit):
    tray_server(lab)
    own = ["--own", "/trays:tray[n='9']"] if misfit == "scope" else []
    agent = Recorder(lab, "a", *own, edits=["/trays:tray"] + ([] if own else ["/trays:lamp"]))
    lab.kill("server")
    tray_server(lab, 4, "false")
    wait_for(lambda: "a reports: " in (lab.status("a", "last-error") or ""))
    assert lab.status("a") in ("down", "registering")
    lab.kill("server")
    tray_server(lab).edit(tray(9))
    lab.wait_state("a", "in-sync")
    assert "/trays:tray[n='9']" in agent.held()


def test_an_entry_that_an_upgrade_drops_is_deleted_on_the_card(lab):
    tray_server(lab).edit(tray(2) + tray(7))
    agent = Recorder(lab, "a", edits=["/trays:tray"])
    agent.take()
    lab.kill("server")
    tray_server(lab, 4)
    lab.wait_state("a", "in-sync")
    assert agent.commits() == [("delete", "/trays:tray[n='7']")]


def test_a_wish_for_a_replay_outlives_the_server(lab):
    admin = lab.server(modules=[ZONES])
    admin.edit(net(zone("z")))
    agent = Recorder(lab, "a", edits=[ZONE], stages=True)
    agent.when("complete", once=True, until=str(lab.folder / "reset"), replay=True)
    admin.edit(net("<name>n</name>"))
    wait_for(lambda: agent.has_seen("complete"))
    lab.kill("server")
    agent.take()
    (lab.folder / "reset").touch()
    lab.server(modules=[ZONES])
    wait_for(lambda: agent.has_seen("replay-end"))
    assert agent.commits() == [("load", at("z"))]


def test_verify_agrees_after_each_kind_of_change_and_needs_a_card_that_can_answer(lab):
    admin = lab.server(modules=[ZONES])
    Recorder(lab, "a", "--own", ZONE + "[id!='other']", edits=[ZONE, RULE])
    for config in (
        zone("one", rule("r", "<verdict>drop</verdict>"), rule("s"), "<tag>t</tag>"),
        zone("other") + zone("two", attributes='yang:insert="first"'),
        zone("one", rule("s", attributes='yang:insert="first"'), "<weight>1</weight>"),
        zone("two", attributes=DELETE),
    ):
        admin.edit(net(config))
        assert is_verified(lab, "a")
    assert lab.status("a", "replays") == "1"
    lab.kill("a")
    lab.wait_state("a", "down")
    with refusal("operation-failed", "a is down"):
        is_verified(lab, "a")
    PlainAgent(lab, "plain").join("zones", "<path>/z:tower</path>")
    with refusal("operation-not-supported", "plain"):
        is_verified(lab, "plain")


def test_a_card_that_is_reset_as_its_replay_ends_is_replayed_again(lab):
    lab.server(modules=[ZONES]).edit(net(zone("z")))
    agent = Recorder(lab, "a", edits=[ZONE], start=False)
    agent.when("commit", once=True, replay=True)
    agent.start(wait=False)
    wait_for(lambda: sum(call["call"] == "replay-end" for call in agent.peek()), 2)
    assert is_verified(lab, "a")


def test_the_hook_of_a_required_card_that_is_away_is_not_skipped(lab):
    admin = lab.server(*REQUIRED, modules=[ZONES])
    Recorder(lab, "vital", hooks=[{"type": "set", "path": ZONE}])
    lab.kill("vital")
    lab.wait_state("vital", "down")
    with refusal("operation-failed", "vital is required and is down"):
        admin.edit(net(zone("unchecked")))
    admin.edit(f"<tower {NS}/>")


def test_a_hook_cannot_add_to_the_share_of_a_required_card_that_has_just_left(lab):
    admin = lab.server(*REQUIRED, modules=[ZONES])
    Recorder(lab, "vital", edits=[ZONE])
    hooked = Recorder(lab, "hooked", hooks=[{"type": "set", "path": "/zones:tower"}])
    hooked.when("set-hook", until=str(lab.folder / "go"), add=[{"path": at("added")}])
    writer = lab.client()
    writer.start(edit_config(f"<tower {NS}/>"))
    wait_for(lambda: hooked.has_seen("set-hook"))
    lab.kill("vital")
    lab.wait_state("vital", "down")
    (lab.folder / "go").touch()
    with refusal("operation-failed", "vital is required"):
        writer.reply()
    assert len(admin.get_config()) == 0


def test_an_edit_that_lets_a_required_card_return_is_tried_on_it(lab):
    admin = lab.server(*REQUIRED, modules=[ZONES])
    vital = Recorder(lab, "vital", edits=[ZONE])
    admin.edit(net(zone("fits"), zone("bad1"), zone("bad2")))
    lab.kill("vital")
    for name in ("bad1", "bad2"):
        vital.when({"call": "validate", "path": at(name), "op": "load"}, fail="no such zone")
    vital.start(wait=False)
    lab.wait_state("vital", "out-of-sync")
    with refusal("operation-failed", "would still be out of sync", "no such zone"):
        admin.edit(net(zone("more")))
    admin.edit(net(zone("bad1", attributes=DELETE)))
    wait_for(lambda: "bad2" in lab.status("vital", "last-error"))
    admin.edit(net(zone("bad2", attributes=DELETE)))
    lab.wait_state("vital", "in-sync")
    assert vital.held() == {at("fits")}


@pytest.mark.parametrize("phase", ["validate", "apply", "commit"])
def test_a_smaller_card_is_degraded_takes_commits_and_heals(lab, phase):
    admin = lab.server(modules=[ZONES])
    admin.edit(net(zone("first"), zone("big", rule("r")), zone("last")))
    agent = Recorder(lab, "a", *SKIP, edits=[ZONE, RULE], start=False)
    agent.when({"call": phase, "path": at("big")}, fail="no room")
    agent.start(wait=False)
    lab.wait_state("a", "degraded")
    assert [lab.status("a", "refused/" + leaf) for leaf in ("path", "reason")] == [
        at("big"),
        "no room",
    ]
    assert f"a refused {at('big')}: no room" in backplane(lab, "status")
    admin.edit(net(zone("new")))
    assert agent.held() == {at("first"), at("last"), at("new")} and is_verified(lab, "a")
    agent.take()
    admin.edit(net(zone("big", attributes=DELETE)))
    lab.wait_state("a", "in-sync")
    assert agent.commits() == [] and lab.status("a", "refused") is None


def test_a_degraded_card_heals_when_a_refused_entry_comes_to_fit(lab):
    admin = lab.server(modules=[ZONES])
    admin.edit(net(zone("z", "<weight>200</weight>")))
    agent = Recorder(lab, "a", *SKIP, edits=[ZONE], start=False)
    agent.when({"call": "validate", "update": {"weight": 200}}, fail="too heavy")
    agent.start(wait=False)
    lab.wait_state("a", "degraded")
    admin.edit(net(zone("z", "<weight>2</weight>")))
    lab.wait_state("a", "in-sync")
    assert agent.held() == {at("z")}
    with refusal("operation-failed", "too heavy"):
        admin.edit(net(zone("z", "<weight>200</weight>")))
