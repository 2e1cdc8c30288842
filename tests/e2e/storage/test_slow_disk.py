"""A disk that is slow, full or out of reach costs only the work that needs it."""

import os
import sqlite3
import time

import pytest

from support.chassis import chassis, set_mtu
from support.client import edit_config
from support.disk import disk_fault, faulty_disk, stalled_sync
from support.lab import refusal, run, wait_for
from support.pair import history, mtus
from support.recorder import Recorder

SAVE = "<copy-config><target><startup/></target><source><running/></source></copy-config>"
PORT = "/example-chassis:chassis/card/port"


def test_a_sync_that_hangs_holds_up_no_read_and_no_new_session(lab):
    admin = lab.server("--with-startup", env=faulty_disk(lab))
    # A server that has seen quick syncs must not come to rely on them.
    for mtu in range(2000, 2020):
        admin.edit(set_mtu(mtu, 1))
    admin.rpc(SAVE)
    with stalled_sync(lab, lambda: admin.start(edit_config(set_mtu(3000, 1)))):
        other = lab.admin = lab.client(timeout=20)
        assert mtus(other) == mtus(other, "startup") == ["2019"]
        assert len(history(other)) == 20
        other.edit(chassis("<name>next</name>"), "candidate")
        lab.cards(2)
    admin.reply()
    assert mtus(other) == ["3000"]


def test_an_undo_that_cannot_be_stored_leaves_the_hardware_alone_and_ends_by_itself(lab):
    admin = lab.server(env=faulty_disk(lab))
    admin.edit(set_mtu(2000, 1))
    card = Recorder(lab, "card1", edits=[PORT])
    admin.edit(set_mtu(3000, 1), "candidate")
    admin.rpc("<commit><confirmed/></commit>")
    card.take()
    other = lab.client()
    with disk_fault(lab, "full"):
        with refusal("resource-denied", "nothing was changed"):
            admin.rpc("<cancel-commit/>")
        admin.close()
        wait_for(lambda: lab.log("server").count("cannot undo the confirmed commit yet") >= 4)
        assert card.names() == [] and mtus(other) == ["3000"]
    wait_for(lambda: mtus(other), ["2000"])
    assert len(card.commits()) == 1


def test_the_pauses_between_tries_at_an_undo_grow(lab):
    admin = lab.server(env=faulty_disk(lab))
    admin.edit(set_mtu(3000, 1), "candidate")
    admin.rpc("<commit><confirmed/></commit>")
    with disk_fault(lab, "full"):
        started = time.monotonic()
        admin.close()
        wait_for(lambda: lab.log("server").count("cannot undo the confirmed commit yet") >= 5)
        assert time.monotonic() - started >= 0.25 + 0.5 + 1 + 2


def stored(lab):
    lab.server().edit(set_mtu(2000, 1))
    assert lab.stop("server") == 0


def test_a_store_that_another_program_has_open_is_not_called_damaged(lab):
    stored(lab)
    database = sqlite3.connect(lab.data / "running.db", isolation_level=None)
    database.execute("PRAGMA locking_mode=EXCLUSIVE")
    database.execute("BEGIN EXCLUSIVE")
    said = lab.failed_server()
    database.close()
    assert "another program" in said and "damaged" not in said
    assert mtus(lab.server()) == ["2000"]


def in_namespace(setup, lab, *flags):
    """The server's command, behind some shell commands in a mount namespace of its own."""
    shell = ["unshare", "--map-root-user", "--mount", "sh", "-ec", setup + '; exec "$@"']
    return [*shell, lab.data, *lab.server_command(*flags)]


@pytest.mark.parametrize("ends", ["stop", "kill"])
def test_a_read_only_file_system_is_named_and_can_be_exported(lab, ends):
    lab.server().edit(set_mtu(2000, 1))
    getattr(lab, ends)("server")
    read_only = 'mount --bind "$0" "$0"; mount -o remount,bind,ro "$0"'
    said = run(*in_namespace(read_only, lab), status=1)
    assert "read-only file system" in said and "--export" in said and "damaged" not in said
    run(*in_namespace(read_only, lab, "--export", lab.folder / "out.xml"))
    assert "<mtu>2000</mtu>" in (lab.folder / "out.xml").read_text()


def test_a_store_of_another_user_is_named(lab):
    stored(lab)
    as_root = [] if os.geteuid() == 0 else ["sudo", "-n"]
    run(*as_root, "chown", "nobody", lab.data / "running.db")
    # In a namespace of its own, not even root may write what belongs to a user outside.
    said = run("unshare", "--map-root-user", *lab.server_command(), status=1)
    assert "running.db belongs to the user nobody" in said and "damaged" not in said
