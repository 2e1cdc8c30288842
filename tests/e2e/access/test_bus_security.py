"""Who may join the bus."""

import shutil
import signal
import stat
import subprocess

import pytest

from support.lab import BIN, free_port, wait_for
from support.recorder import LIBRARY, Recorder
from support.zones import ZONE, ZONES, at, net, zone


@pytest.fixture
def remote(lab):
    """A server on tcp:// that knows the keys of card1 and card2. Returns a way to start cards."""
    for name in ("server", "card1", "card2", "stranger"):
        subprocess.run([BIN / "backplane", "keygen", lab.folder / name], check=True)
    (lab.folder / "known").mkdir()
    for name in ("card1", "card2"):
        shutil.copy(lab.folder / f"{name}.pub", lab.folder / "known")
    endpoint = f"tcp://127.0.0.1:{free_port()}"
    lab.server(
        "--ycontrol",
        endpoint,
        "--bus-key",
        lab.folder / "server.key",
        "--subsys-keys",
        lab.folder / "known",
        modules=[ZONES],
    ).edit(net(zone("secret")))

    def start(name, key, server="server", wait=False):
        keys = ["--key", lab.folder / f"{key}.key", "--server-key", lab.folder / f"{server}.pub"]
        return Recorder(lab, name, *(keys if key else []), edits=[ZONE], start=False).start(
            bus=endpoint, wait=wait
        )

    return start


def test_a_card_with_its_key_is_configured_and_ipc_needs_none(lab, remote):
    assert remote("card1", "card1", wait=True).commits() == [("load", at("secret"))]
    assert lab.status("card1", "address") == "127.0.0.1"
    assert Recorder(lab, "near", edits=[ZONE]).commits() == [("load", at("secret"))]


@pytest.mark.parametrize(
    "key, server, words",
    [
        ("stranger", "server", "does not know this key"),
        (None, "server", "handshake failed"),
        ("card1", "stranger", "handshake failed"),
        ("card2", "server", "not the key of card1"),
    ],
)
def test_a_card_without_its_own_key_gets_nothing(lab, remote, key, server, words):
    agent = remote("card1", key, server)
    wait_for(lambda: words in lab.log("card1"))
    assert agent.take() == [] and lab.status("card1") is None


def test_a_removed_key_stops_working_on_sighup(lab, remote):
    agent = remote("card1", "card1", wait=True)
    agent.take()
    (lab.folder / "known" / "card1.pub").unlink()
    lab.processes["server"].send_signal(signal.SIGHUP)
    wait_for(lambda: "does not know this key" in lab.log("card1"))
    lab.admin.edit(net(zone("later")))
    assert lab.status("card1") == "down" and agent.take() == []
    shutil.copy(lab.folder / "card1.pub", lab.folder / "known")
    lab.processes["server"].send_signal(signal.SIGHUP)
    lab.wait_state("card1", "in-sync")
    assert agent.commits() == [("create", at("later"))]


def test_tcp_without_keys_is_refused_off_loopback_before_any_bind(lab):
    assert "--insecure-bus" in lab.failed_server("--ycontrol", "tcp://0.0.0.0:5555")
    endpoint = f"tcp://127.0.0.1:{free_port()}"
    lab.server("--ycontrol", endpoint)
    lab.agent("near", bus=endpoint)


def test_files_are_private_and_keys_are_never_overwritten(lab, remote):
    for name in ("bus.sock", "netconf.sock", "data", "card1.key"):
        assert stat.S_IMODE((lab.folder / name).stat().st_mode) & 0o077 == 0
    again = subprocess.run([BIN / "backplane", "keygen", lab.folder / "card1"], capture_output=True)
    assert again.returncode == 1 and b"exists already" in again.stderr


def test_a_second_live_process_with_one_id_is_refused(lab):
    admin = lab.server("--heartbeat-interval", "0.2", "--heartbeat-timeout", "1.5", modules=[ZONES])
    first = Recorder(lab, "card", edits=[ZONE])
    second = Recorder(lab, "second", edits=[ZONE], start=False)
    command = [
        BIN / "backplane-agent",
        "--subsys-id",
        "card",
        "--ycontrol",
        lab.bus,
        "--library",
        LIBRARY,
    ]
    assert lab.spawn("second", command, second.env).wait(60) == 1
    assert "another live process has the id card" in lab.log("second")
    admin.edit(net(zone("x")))
    assert first.commits() == [("create", at("x"))] and second.take() == []

    lab.processes["card"].send_signal(signal.SIGSTOP)
    lab.spawn("second", command, second.env)
    wait_for(lambda: second.has_seen("replay-end"))
    lab.kill("card")
