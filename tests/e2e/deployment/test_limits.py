"""Past each limit comes a clear refusal, and everybody else carries on."""

import signal
import socket

import pytest

from support.client import Client, values
from support.lab import MODELS, USER, refusal, ssh_flags, wait_for
from support.recorder import Recorder
from support.zones import NS, ZONE, ZONES, net, zone

CENSUS = f"<census {NS}><about>x</about></census>"
PLANT = '<plant xmlns="urn:test:sensors"/>'


def test_an_oversized_message_is_refused_before_it_has_arrived(lab):
    admin = lab.server("--max-message-size", "64KiB", modules=[ZONES])
    chunked, delimited = lab.client(), lab.client(chunked=False)
    chunked.socket.sendall(b"\n#4000000000\n")
    delimited.socket.sendall(b"x" * 70_000)
    for client in (chunked, delimited):
        with refusal("too-big", "--max-message-size"):
            client.reply()
    admin.edit(net(f"<name>{'n' * 60_000}</name>"))


@pytest.mark.parametrize("header", [b"\n#0\n", b"\n#-1\n", b"\n#12345678901234\n", b"<rpc/>"])
def test_broken_framing_ends_that_session_alone(lab, header):
    admin = lab.server(modules=[ZONES])
    client = lab.client()
    client.socket.sendall(header)
    with refusal("malformed-message", "chunk"):
        client.reply()
    admin.edit(net(zone("x")))


def test_nesting_and_xpath_work_are_limited(lab):
    admin = lab.server("--max-xpath-steps", "1000", modules=[ZONES])
    with refusal("too-big", "128"):
        admin.get("<a>" * 50_000 + "</a>" * 50_000)
    admin.edit(net(*(zone(n) for n in range(50))))
    with refusal("resource-denied", "1000 steps"):
        admin.rpc('<get><filter type="xpath" select="//*[count(//*) = 1]"/></get>')


def test_sessions_and_the_time_for_hello_are_limited(lab):
    lab.server("--max-sessions", "2", "--hello-timeout", "2", modules=[ZONES])
    silent = lab.client(greet=False)
    with socket.socket(socket.AF_UNIX) as extra:
        extra.connect(str(lab.socket))
        assert b"--max-sessions" in extra.recv(4096)
    with refusal("operation-failed", "--hello-timeout"):
        silent.reply()
    assert Client.unix(lab.socket).id


def test_the_time_to_log_in_is_limited(lab):
    flags, port, _ = ssh_flags(lab, USER)
    lab.server(*flags, "--login-timeout", "1")
    with socket.create_connection(("127.0.0.1", port), timeout=30) as idle:
        assert idle.makefile("rb").read().startswith(b"SSH-2.0")


def test_a_client_that_never_reads_holds_up_nobody(lab):
    admin = lab.server("--max-session-queue", "64KiB", modules=[ZONES])
    admin.edit(net(f"<name>{'n' * 1_000_000}</name>"))
    greedy, deaf = lab.client(), lab.client()
    read = greedy.envelope("<get-config><source><running/></source></get-config>")
    greedy.socket.sendall(greedy.framed(read) * 200)
    deaf.subscribe()
    agent = Recorder(lab, "a", calls=["/zones:census"])
    agent.when(
        "invoke", notify=[{"path": "/zones:alarm", "content": {"text": "t" * 10_000}, "times": 600}]
    )
    admin.rpc(CENSUS)
    wait_for(lambda: "--max-session-queue" in lab.log("server"))
    admin.edit(net(zone("x")))
    state = admin.get(
        '<netconf-state xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-monitoring"><sessions/>'
        "</netconf-state>"
    )
    served = dict(zip(values(state, "session-id"), values(state, "in-rpcs")))
    assert int(served[greedy.id]) < 20 and deaf.id not in served


def test_a_card_that_floods_notifications_holds_up_nobody(lab):
    admin = lab.server("--max-notification-rate", "50", modules=[ZONES])
    agent = Recorder(lab, "a", calls=["/zones:census"], edits=[ZONE])
    agent.when("invoke", notify=[{"path": "/zones:alarm", "content": {}, "times": 5000}])
    admin.rpc(CENSUS)
    admin.edit(net(zone("x")))
    wait_for(lambda: int(lab.status("a", "dropped-notifications")) > 1000)
    assert lab.status("a") == "in-sync"


def test_the_number_of_sub_agents_is_limited(lab):
    lab.server("--max-subsystems", "1")
    lab.agent("first")
    assert lab.agent("second", wait=False).wait(60) == 1
    assert "--max-subsystems" in lab.log("second")


def sensors(lab, entries, *flags):
    admin = lab.server(*flags, modules=[MODELS / "sensors.yang"])
    probes = [{"row": 1, "column": n, "label": "x" * 1000} for n in range(entries)]
    Recorder(lab, "a", gets=["/sensors:plant/probe"]).when("get", data=probes)
    return admin


def test_the_state_entries_of_one_read_are_limited(lab):
    admin = sensors(lab, 11, "--max-state-entries", "10")
    with refusal("too-big", "--max-state-entries", "a sent"):
        admin.get(PLANT)
    assert lab.status("a") == "in-sync"


def test_a_message_from_a_card_that_is_too_large_fails_its_read(lab):
    admin = sensors(lab, 200, "--max-bus-message-size", "64KiB")
    with refusal("operation-failed", "--max-bus-message-size"):
        admin.get(PLANT)
    assert values(lab.act_on("a", "verify"), "matches") == ["true"]
    assert lab.status("a", "replays") == "1"


def test_a_card_that_leaves_too_much_unread_is_out_of_sync_and_then_replayed(lab):
    admin = lab.server("--max-subsys-queue", "1KiB", "--heartbeat-timeout", "60", modules=[ZONES])
    Recorder(lab, "a", streams=["NETCONF"])
    lab.processes["a"].send_signal(signal.SIGSTOP)

    def floods():
        for _ in range(50):
            listener = lab.client()
            listener.subscribe()
            listener.rpc("<close-session/>")
            listener.close()
        return "--max-subsys-queue" in lab.log("server")

    wait_for(floods)
    assert lab.status("a") == "out-of-sync"
    admin.edit(net(zone("x")))
    lab.processes["a"].send_signal(signal.SIGCONT)
    lab.wait_state("a", "in-sync")
