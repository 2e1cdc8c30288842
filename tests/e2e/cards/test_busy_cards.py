"""Being slow, busy or far away is no cause for doubt."""

import contextlib
import signal

from support import rack
from support.chassis import card, chassis, port
from support.cli import backplane
from support.client import RpcError, edit_config, filtered, values
from support.lab import MODELS, QUICK, free_port, refusal, wait_for
from support.narrow_link import NarrowLink
from support.recorder import Recorder
from support.zones import NS, ZONE, ZONES, net, zone

SHORT = ("--subsys-timeout", "2")
CARD = "/example-chassis:chassis/card"
PORT = CARD + "/port"
CENSUS = f"<census {NS}><about>x</about></census>"


def zones(count):
    return net(*(zone(f"z{n}") for n in range(count)))


def ports(count, *content):
    return chassis(card(1, *(port(f"p{n}", *content) for n in range(count))))


def assert_never_doubted(lab, name):
    found = [lab.status(name, leaf) for leaf in ("state", "replays", "last-error")]
    assert found == ["in-sync", "1", None]


def answers(client):
    with contextlib.suppress(RpcError):
        return values(client.get(chassis()), "oper-status") == ["up"]


def slow_reporter(lab, **pace):
    agent = Recorder(lab, "a", edits=[PORT], gets=[PORT + "/state"])
    agent.when("get", data={"oper-status": "up"}, **pace)
    return agent


def test_a_replay_and_a_commit_may_outlast_the_timeout(lab):
    admin = lab.server(*SHORT, modules=[ZONES])
    admin.edit(zones(30))
    agent = Recorder(lab, "a", edits=[ZONE], start=False)
    agent.when("commit", sleep=0.1)
    agent.start()
    admin.edit(net(*(zone(f"new{n}") for n in range(30))))
    assert len(agent.held()) == 60
    assert_never_doubted(lab, "a")


def test_a_replay_shows_its_progress(lab):
    lab.server(modules=[ZONES]).edit(zones(400))
    agent = Recorder(lab, "a", edits=[ZONE], start=False)
    agent.when("apply", sleep=0.1)
    agent.start(wait=False)
    wait_for(lambda: lab.status("a", "progress/step"), "the apply phase")
    wait_for(lambda: int(lab.status("a", "progress/done") or 0) in range(1, 400))
    assert " of 400)" in backplane(lab, "status")
    agent.clear_rules()
    lab.wait_state("a", "in-sync")
    assert lab.status("a", "progress") is None


def test_queued_reads_all_get_their_data_and_an_edit_overtakes_them(lab):
    admin = lab.server(*SHORT)
    admin.edit(ports(1))
    agent = slow_reporter(lab, sleep=0.25)
    agent.when({"call": "validate", "op": "create"}, fail="no such port")
    agent.take()
    readers = [lab.client() for _ in range(20)]
    for reader in readers:
        reader.start(f"<get>{filtered(chassis())}</get>")
    wait_for(lambda: agent.has_seen("get"))
    with refusal("operation-failed", "no such port"):
        admin.edit(ports(2))
    assert [values(reader.reply(), "oper-status") for reader in readers] == [["up"]] * 20
    assert agent.names()[-1] == "get"
    assert_never_doubted(lab, "a")


def test_one_read_may_outlast_the_timeout_and_an_edit_goes_between_its_callbacks(lab):
    admin = lab.server(*SHORT)
    admin.edit(ports(30))
    agent = slow_reporter(lab, sleep=0.1)
    agent.take()
    reader = lab.client()
    reader.start(f"<get>{filtered(chassis())}</get>")
    wait_for(lambda: agent.has_seen("get"))
    admin.edit(ports(1, "<mtu>2000</mtu>"))
    assert len(values(reader.reply(), "oper-status")) == 30
    assert agent.names()[-1] == "get"
    assert_never_doubted(lab, "a")


def test_a_read_that_hangs_is_an_error_and_changes_no_state(lab):
    admin = lab.server(*SHORT)
    admin.edit(ports(1))
    agent = slow_reporter(lab, until=str(lab.folder / "go"))
    with refusal("operation-failed", "a did not answer"):
        admin.get(chassis())
    with refusal("operation-failed", "a ", "busy"):
        admin.edit(ports(2))
    assert lab.status("a") == "in-sync"
    (lab.folder / "go").touch()
    wait_for(lambda: answers(admin))
    admin.edit(ports(2))
    assert len(agent.held()) == 2
    assert_never_doubted(lab, "a")


def test_a_long_call_changes_no_state(lab):
    admin = lab.server(*SHORT, modules=[ZONES])
    agent = Recorder(lab, "a", edits=[ZONE], calls=["/zones:census"])
    agent.when("invoke", until=str(lab.folder / "go"))
    with refusal("operation-failed", "a did not answer"):
        admin.rpc(CENSUS)
    (lab.folder / "go").touch()
    wait_for(lambda: agent.has_seen("post-reply"))
    admin.edit(zones(1))
    assert_never_doubted(lab, "a")


def test_a_phase_waits_for_a_read_that_began_after_the_one_before(lab):
    admin = lab.server("--subsys-timeout", "1")
    admin.edit(ports(1))
    agent = slow_reporter(lab, until=str(lab.folder / "read"))
    other = Recorder(lab, "other", edits=[PORT])
    other.take()
    other.when("validate", until=str(lab.folder / "validate"))
    writer = lab.client()
    writer.start(edit_config(ports(2)))
    wait_for(lambda: other.take("validate") != [])
    admin.start(f"<get>{filtered(chassis())}</get>")
    wait_for(lambda: agent.has_seen("get"))
    (lab.folder / "validate").touch()
    with refusal("operation-failed", "a did not answer a read"):
        admin.reply()
    with refusal("operation-failed", "still busy with a read"):
        lab.act_on("a", "replay")
    (lab.folder / "read").touch()
    writer.reply()
    assert_never_doubted(lab, "a")


def test_a_long_step_after_a_reply_changes_no_state(lab):
    admin = lab.server(*SHORT, modules=[ZONES])
    agent = Recorder(lab, "a", edits=[ZONE], calls=["/zones:census"])
    agent.when("post-reply", until=str(lab.folder / "go"))
    admin.rpc(CENSUS)
    with refusal("operation-failed", "busy with the end of census"):
        admin.edit(zones(1))
    (lab.folder / "go").touch()
    wait_for(lambda: agent.has_seen("validate"))
    assert_never_doubted(lab, "a")


def test_a_call_that_failed_in_the_queue_never_runs(lab):
    admin = lab.server(*SHORT, modules=[ZONES])
    agent = Recorder(lab, "a", edits=[ZONE], calls=["/zones:census"])
    agent.when("invoke", until=str(lab.folder / "go"))
    admin.start(CENSUS)
    wait_for(lambda: agent.has_seen("invoke"))
    with refusal("operation-failed", "it was not asked"):
        lab.client().rpc(CENSUS)
    with refusal("operation-failed", "may still run"):
        admin.reply()
    (lab.folder / "go").touch()
    wait_for(lambda: agent.has_seen("post-reply"))
    admin.edit(zones(1))
    assert agent.names().count("invoke") == 1


def test_a_port_that_goes_during_a_read_does_not_fail_it(lab):
    admin = lab.server()
    admin.edit(ports(20))
    agent = slow_reporter(lab, sleep=0.1)
    agent.when({"call": "get", "path": f"{CARD}[slot='1']/port[name='p19']/state"}, fail="gone")
    reader = lab.client()
    reader.start(f"<get>{filtered(chassis())}</get>")
    wait_for(lambda: agent.has_seen("get"))
    admin.edit(chassis(card(1, port("p19", attributes='nc:operation="delete"'))))
    assert len(values(reader.reply(), "oper-status")) == 19


def test_each_entry_of_a_slow_list_is_progress(lab):
    admin = lab.server("--subsys-timeout", "1", modules=[MODELS / "sensors.yang"])
    rack.host(
        lab,
        "import time, backplane\nsil = backplane.Sil()\n@sil.get('/sensors:plant/probe')\n"
        "def read(get):\n    for n in range(20):\n        time.sleep(0.1)\n"
        "        yield {'row': 1, 'column': n}\n",
    )
    assert len(values(admin.get(), "probe/column")) == 20


def test_a_card_joins_over_a_link_that_is_slower_than_a_piece_for_each_heartbeat(lab):
    number = free_port()
    beat = ("--heartbeat-interval", "0.1", "--heartbeat-timeout", "0.5")
    lab.server("--ycontrol", f"tcp://127.0.0.1:{number}", *beat)
    link = NarrowLink(number, 50_000)
    lab.clients.append(link)
    lab.agent("far", "--library", "chassis", *beat, bus=link.endpoint)
    assert lab.status("far", "replays") == "1"


def test_a_replay_a_change_and_a_read_cross_a_narrow_link(lab):
    number = free_port()
    admin = lab.server("--ycontrol", f"tcp://127.0.0.1:{number}", *QUICK, *SHORT)
    admin.edit(ports(600, f"<description>{'a' * 5000}</description>"))
    link = NarrowLink(number, 1_250_000)
    lab.clients.append(link)
    lab.agent("far", "--library", "chassis", *QUICK, bus=link.endpoint)
    admin.edit(ports(600, f"<description>{'b' * 5000}</description>"))
    assert values(admin.get(chassis()), "applied-description") == ["b" * 5000] * 600
    assert link.connections == 1
    assert_never_doubted(lab, "far")


def test_a_read_that_names_thousands_of_ports_gets_all_their_state(lab):
    admin = lab.server()
    admin.edit(ports(3000))
    lab.cards(1)
    assert len(values(admin.get(ports(3000, "<state/>")), "oper-status")) == 3000
    assert_never_doubted(lab, "card1")


def test_a_thousand_events_wait_for_a_card_that_is_in_a_callback(lab):
    admin = lab.server(*QUICK, modules=[ZONES])
    hold = f"while not os.path.exists('{lab.folder}/go'): time.sleep(0.01)"
    rack.host(
        lab,
        "import os, time, backplane\nsil = backplane.Sil()\n"
        f"@sil.stage('transaction-complete')\ndef hold(context):\n    if context.replay: return\n"
        f"    {hold}\n",
    )
    for n in range(1500):
        admin.edit(net(f"<name>n{n}</name>"), "candidate")
    assert_never_doubted(lab, "card")
    lab.kill("server")
    (lab.folder / "go").touch()
    lab.server(modules=[ZONES])
    lab.wait_state("card", "in-sync")


def test_a_card_that_dies_behind_a_burst_of_events_takes_no_server_with_it(lab):
    admin = lab.server(*QUICK, modules=[ZONES])
    agent = Recorder(lab, "a", calls=["/zones:census"])
    burst = {"path": "/zones:alarm", "content": {"text": "hot"}, "times": 5000}
    agent.when("post-reply", until=str(lab.folder / "go"), notify=[burst])
    admin.subscribe()
    admin.rpc(CENSUS)
    (lab.folder / "go").touch()
    admin.event("alarm")
    lab.processes["server"].send_signal(signal.SIGSTOP)
    lab.kill("a")
    lab.processes["server"].send_signal(signal.SIGCONT)
    assert values(admin.event("subsystem-state-changed"), "state") == ["down"]
    admin.edit(zones(1))
