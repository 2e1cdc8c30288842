"""A hung card stops only its own work, whatever else managers do meanwhile."""

import select
import socket

import pytest

from support.chassis import card, chassis, port, set_mtu
from support.client import edit_config, filtered, values
from support.lab import refusal, wait_for
from support.pair import mtus
from support.recorder import Recorder

PORT = "/example-chassis:chassis/card/port"
LOCK = "<lock><target><{}/></target></lock>"
UNLOCK = "<unlock><target><{}/></target></unlock>"
SAVE = "<copy-config><target><startup/></target><source><running/></source></copy-config>"
NACM = '<nacm xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-acm">{}</nacm>'
# No request below may wait for this.
PATIENT = ("--subsys-timeout", "600", "--with-startup")


def own(slot):
    return "--own", f"/example-chassis:chassis/card[slot='{slot}']"


class Hang:
    """Card 1 stays in the commit of an MTU of 3000 until end()."""

    def __init__(self, lab, recorder, request=edit_config(set_mtu(3000, 1))):
        self.lab, self.writer = lab, lab.client()
        recorder.take()
        recorder.when("commit", once=True, until=str(lab.folder / "go"))
        self.writer.start(request)
        wait_for(lambda: recorder.has_seen("commit"))

    def end(self):
        (self.lab.folder / "go").touch()
        self.writer.reply()


@pytest.fixture
def slow(lab):
    lab.server(*PATIENT).edit(set_mtu(2000, 1, 2))
    Recorder(lab, "card2", *own(2), edits=[PORT])
    return Recorder(lab, "card1", *own(1), edits=[PORT])


def is_waiting(lab, client):
    """True if the client has no answer, though the server has since served another."""
    for _ in range(3):
        lab.admin.get_config()
    return not select.select([client.socket], [], [], 0)[0]


@pytest.mark.parametrize("target", ["running", "candidate"])
def test_a_manager_locks_edits_commits_saves_and_unlocks_beside_it(lab, slow, target):
    hang, manager = Hang(lab, slow), lab.client()
    for name in ("running", "candidate", "startup"):
        manager.rpc(LOCK.format(name))
    assert values(manager.get_config(chassis(card(2))), "mtu") == ["2000"]
    manager.edit(set_mtu(4000, 2), target)
    manager.rpc("<commit/>")
    with refusal("in-use"):
        lab.admin.edit(set_mtu(5000, 2))
    for name in ("running", "candidate", "startup"):
        manager.rpc(UNLOCK.format(name))
    manager.rpc(SAVE)
    hang.end()
    assert mtus(manager) == ["3000", "4000"] and mtus(manager, "startup") == ["2000", "4000"]


@pytest.mark.parametrize(
    "asked, result",
    [
        (f"<get-config><source><running/></source>{filtered(chassis())}</get-config>", "3000"),
        (f"<get-config><source><candidate/></source>{filtered(chassis())}</get-config>", "3000"),
        (SAVE, "3000"),
        # Against what running has now, this edit would change nothing.
        (edit_config(set_mtu(2000, 1)), "2000"),
    ],
    ids=["running", "candidate", "save", "edit"],
)
def test_the_holder_of_a_lock_waits_for_the_earlier_write_that_it_touches(lab, slow, asked, result):
    hang, manager = Hang(lab, slow), lab.client()
    manager.rpc(LOCK.format("running"))
    manager.start(asked)
    assert is_waiting(lab, manager)
    hang.end()
    assert values(manager.reply(), "mtu")[:1] in ([], [result])
    assert mtus(manager, "startup" if asked == SAVE else "running")[0] == result


def test_a_write_that_was_still_waiting_for_its_turn_comes_after_the_lock(lab, slow):
    hang, waiting = Hang(lab, slow), lab.client()
    waiting.start(edit_config(set_mtu(5000, 1)))
    assert is_waiting(lab, waiting)
    lab.admin.rpc(LOCK.format("running"))
    hang.end()
    with refusal("in-use"):
        waiting.reply()


def test_an_edit_of_the_access_rules_goes_on_beside_it(lab, slow):
    hang = Hang(lab, slow)
    lab.admin.edit(NACM.format("<read-default>deny</read-default>"))
    lab.admin.edit(set_mtu(4000, 2))
    hang.end()


@pytest.mark.parametrize("ending", ["cancel", "crash"])
def test_a_confirmed_commit_goes_on_beside_it_and_its_undo_spares_the_earlier_write(
    lab, slow, ending
):
    hang, admin = Hang(lab, slow), lab.admin
    admin.edit(set_mtu(4000, 2), "candidate")
    admin.rpc("<commit><confirmed/></commit>")
    hang.end()
    admin.edit(set_mtu(5000, 2), "candidate")
    admin.rpc("<commit><confirmed/></commit>")
    assert mtus(admin) == ["3000", "5000"]
    if ending == "cancel":
        admin.rpc("<cancel-commit/>")
    else:
        lab.kill("server")
        admin = lab.server()
    assert mtus(admin) == ["3000", "2000"]


def test_a_confirmed_commit_that_hangs_holds_up_no_edit_of_another_card(lab, slow):
    confirm = '<confirm-timeout xmlns="urn:backplane:server">600</confirm-timeout>'
    hang = Hang(lab, slow, edit_config(set_mtu(3000, 1), options=confirm))
    lab.admin.edit(set_mtu(4000, 2))
    with refusal("lock-denied", "confirmed commit"):
        lab.admin.rpc(LOCK.format("running"))
    hang.end()
    hang.writer.rpc("<cancel-commit/>")
    assert mtus(lab.admin) == ["2000", "4000"]


def test_the_first_commit_after_a_start_holds_up_no_other(lab):
    (lab.folder / "m.yang").write_text(
        'module m { namespace "urn:m"; prefix m; import example-chassis { prefix c; }'
        ' leaf sane { type empty; must "not(/c:chassis/c:card/c:port[c:mtu = 77])"; } }'
    )
    flags = ("--subsys-timeout", "600", "--module", lab.folder / "m.yang")
    lab.server(*flags).edit(set_mtu(2000, 1, 2))
    lab.stop("server")
    lab.server(*flags)
    hang = Hang(lab, Recorder(lab, "card1", *own(1), edits=[PORT]))
    lab.admin.edit(chassis(card(2, port("b"))))
    hang.end()


def test_a_card_that_is_stuck_in_a_get_callback_leaves_sync_and_catches_up(lab):
    admin = lab.server("--subsys-timeout", "0.5")
    admin.edit(set_mtu(2000, 1))
    recorder = Recorder(lab, "card1", edits=[PORT], gets=[PORT + "/state"])
    recorder.when("get", once=True, until=str(lab.folder / "go"))
    with refusal("operation-failed", "card1"):
        admin.get(chassis())
    with refusal("operation-failed", "card1", "busy"):
        admin.edit(set_mtu(3000, 1))
    lab.wait_state("card1", "out-of-sync")
    admin.edit(set_mtu(3000, 1))
    recorder.take()
    (lab.folder / "go").touch()
    lab.wait_state("card1", "in-sync")
    assert len(recorder.commits()) == 1


def test_a_sub_agent_feeds_the_watchdog_only_while_its_callbacks_return(lab):
    admin = lab.server("--subsys-timeout", "600")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(lab.folder / "notify"))
        recorder = Recorder(lab, "card1", edits=[PORT], start=False)
        recorder.env |= {"NOTIFY_SOCKET": str(lab.folder / "notify"), "WATCHDOG_USEC": "400000"}
        recorder.start(wait=False)

        def heard(seconds):
            return select.select([manager], [], [], seconds)[0] and manager.recv(100)

        assert [heard(60) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
        wait_for(lambda: not heard(0) and lab.status("card1"), "in-sync")
        recorder.when("commit", once=True, until=str(lab.folder / "go"))
        admin.start(edit_config(set_mtu(3000, 1)))
        wait_for(lambda: not heard(0) and recorder.has_seen("commit"))
        wait_for(lambda: not heard(0))
        assert not heard(1)
        (lab.folder / "go").touch()
        assert heard(60) == b"WATCHDOG=1"


def test_a_lock_on_a_candidate_whose_commit_hangs_is_denied_at_once(lab, slow):
    lab.admin.edit(set_mtu(3000, 1), "candidate")
    hang = Hang(lab, slow, "<commit/>")
    with refusal("lock-denied", "has changes"):
        lab.admin.rpc(LOCK.format("candidate"))
    hang.end()


def test_a_new_card_stores_its_first_configuration_beside_it(lab):
    (lab.folder / "fan.yang").write_text(
        'module fan { namespace "urn:fan"; prefix f; leaf speed { type uint8; } }'
    )
    admin = lab.server(*PATIENT, "--module", lab.folder / "fan.yang")
    hang = Hang(lab, Recorder(lab, "card1", edits=[PORT]))
    Recorder(lab, "fan", edits=["/fan:speed"], initial={"fan:speed": 70})
    assert values(admin.get_config(), "speed") == ["70"]
    hang.end()
