"""What was acknowledged is never lost, and damage is never hidden."""

import contextlib
import random
import sqlite3
import threading

import pytest

from support.chassis import card, chassis, set_mtu
from support.client import values
from support.disk import faulty_disk
from support.lab import refusal


def stamp(number):
    """A commit in two places, large enough that a few dozen fold the log."""
    return chassis(
        *(card(slot, f"<description>{number} {'x' * 9000}</description>") for slot in (1, 2))
    )


@pytest.mark.parametrize("power_cut", [False, True])
def test_a_kill_at_any_instant_keeps_whole_commits(lab, power_cut):
    rng = random.Random(4)
    env = faulty_disk(lab) if power_cut else None
    acknowledged = 0
    lab.server(env=env).edit(stamp(0))
    for _ in range(10):
        lab.admin.edit(stamp(acknowledged := acknowledged + 1))
        threading.Timer(rng.uniform(0, 0.2), lab.processes["server"].kill).start()
        with contextlib.suppress(OSError):
            while True:
                lab.admin.edit(stamp(acknowledged + 1))
                acknowledged += 1
        lab.kill("server")
        stored = [
            int(text.split()[0]) for text in values(lab.server(env=env).get_config(), "description")
        ]
        assert stored in ([acknowledged] * 2, [acknowledged + 1] * 2)
        acknowledged = stored[0]


def test_a_commit_is_one_sync_and_the_log_is_folded(lab):
    admin = lab.server("--history", "5", env=faulty_disk(lab))
    admin.edit(set_mtu(100, 1))
    before = (lab.folder / "syncs").stat().st_size
    for count in range(1, 20):
        admin.edit(set_mtu(100 + count, 1))
        assert (lab.folder / "syncs").stat().st_size == before + count
    for number in range(100):
        admin.edit(stamp(number))
    assert lab.stop("server") == 0
    with contextlib.closing(sqlite3.connect(lab.data / "running.db")) as database:
        assert database.execute("SELECT count(*) FROM commits").fetchone()[0] < 50
    assert values(lab.server().get_config(), "mtu") == ["119"]


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("fault, tag", [("full", "resource-denied"), ("sync", "operation-failed")])
def test_a_failed_write_fails_the_commit_and_reverses_the_cards(lab, fault, tag, restart):
    admin = lab.server(env=faulty_disk(lab))
    lab.cards(1)
    admin.edit(set_mtu(2000, 1))
    (lab.folder / fault).touch()
    with refusal(tag, "cannot write to the store"):
        admin.edit(set_mtu(3000, 1))
    assert values(admin.get(chassis()), "applied-mtu") == ["2000"]
    if restart:
        lab.kill("server")
        admin = lab.server()
    (lab.folder / fault).unlink()
    assert values(admin.get_config(), "mtu") == ["2000"]
    admin.edit(set_mtu(4000, 1))
    lab.kill("server")
    assert values(lab.server().get_config(), "mtu") == ["4000"]


DAMAGE = {
    "record": ("running.db", lambda data: data.replace(b"<mtu>2001", b"<mtu>2009")),
    "snapshot": ("running.db", lambda data: data.replace(b"first name", b"other name")),
    "zeros": ("running.db", lambda data: bytes(len(data))),
    "empty": ("running.db", lambda data: b""),
    "cut": ("running.db", lambda data: data[: len(data) // 2]),
    "gone": ("running.db", None),
    "log": ("running.db-wal", lambda data: data.replace(b"<mtu>2001", b"<mtu>2009")),
    "log gone": ("running.db-wal", None),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_a_damaged_store_is_reported_and_kept(lab, kind):
    name, damage = DAMAGE[kind]
    (lab.folder / "startup.xml").write_text(chassis("<name>first name</name>"))
    admin = lab.server("--startup", lab.folder / "startup.xml")
    for mtu in (2000, 2001, 2002):
        admin.edit(set_mtu(mtu, 1))
    (lab.kill if "wal" in name else lab.stop)("server")
    file = lab.data / name
    file.write_bytes(damage(file.read_bytes())) if damage else file.unlink()
    before = {path: path.read_bytes() for path in lab.data.iterdir()}
    message = lab.failed_server()
    assert "is damaged" in message and "--import" in message
    assert {path: path.read_bytes() for path in before} == before


def test_a_newer_format_is_refused_by_name(lab):
    lab.server()
    lab.stop("server")
    with contextlib.closing(sqlite3.connect(lab.data / "running.db")) as database:
        database.execute("PRAGMA user_version = 3")
    assert "format version 3" in lab.failed_server()
