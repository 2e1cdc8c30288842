"""A factory reset has a second step, which can fail or be cut off."""

from support.chassis import card, chassis, port, set_mtu
from support.client import RpcError
from support.disk import disk_fault, faulty_disk
from support.lab import refusal, wait_for
from support.pair import SWITCHOVER, Pair, history, mtus
from support.recorder import Recorder

RESET = '<factory-reset xmlns="urn:ietf:params:xml:ns:yang:ietf-factory-default"/>'
WIPED = "a factory reset has wiped"


def test_a_reset_on_a_full_disk_changes_nothing(lab):
    admin = lab.server(env=faulty_disk(lab))
    admin.edit(set_mtu(2000, 1))
    with disk_fault(lab, "full"), refusal("resource-denied", "nothing was changed"):
        admin.rpc(RESET)
    assert mtus(admin) == ["2000"] and len(history(admin)) == 1


def test_a_wipe_that_fails_is_told_and_finished_later_also_after_a_restart(lab):
    admin = lab.server(env=faulty_disk(lab))
    admin.edit(set_mtu(2000, 1))
    (lab.folder / "truncate").touch()
    with refusal("operation-failed", "configuration was reset", "keeps trying") as errors:
        admin.rpc(RESET)
    assert "nothing was changed" not in errors[0].message
    assert mtus(admin) == [] and history(admin) == []
    admin.edit(set_mtu(3000, 1))
    lab.kill("server")
    admin = lab.server(env=faulty_disk(lab))
    assert WIPED not in lab.log("server")
    (lab.folder / "truncate").unlink()
    wait_for(lambda: WIPED in lab.log("server"))
    assert mtus(admin) == ["3000"] and len(history(admin)) == 1
    audited = (lab.data / "audit.log").read_text()
    assert "factory-reset" in audited and audited.count('"event":"commit"') == 1


def test_a_reset_empties_the_notification_log(lab):
    admin = lab.server()
    admin.edit(set_mtu(2000, 1))
    admin.edit(chassis(card(1, port("customer"))))
    admin.rpc(RESET)
    admin.subscribe("<startTime>2000-01-01T00:00:00Z</startTime>")
    assert admin.event().tag.endswith("replayComplete")


def test_a_switchover_waits_for_a_reset_that_the_cards_are_taking(lab):
    pair = Pair(lab, has_etcd=False)
    a, b = pair.start()
    a.admin.edit(set_mtu(2000, 1))
    lab.bus = a.bus
    recorder = Recorder(lab, "card1", edits=["/example-chassis:chassis/card/port"])
    recorder.take()
    recorder.when("commit", once=True, until=str(lab.folder / "go"))
    resetter, switcher = a.client(), a.client()
    resetter.start(RESET)
    wait_for(lambda: recorder.has_seen("commit"))
    switcher.start(SWITCHOVER)
    a.admin.get_config()
    (lab.folder / "go").touch()
    try:
        resetter.reply()
        left = []
    except RpcError:
        left = ["2000"]
    switcher.reply()
    b.wait_active()
    assert mtus(b.admin) == mtus(a.admin) == left


def test_a_takeover_does_not_wait_for_an_unfinished_reset(lab):
    a, b = Pair(lab, has_etcd=False).start(env=faulty_disk(lab))
    a.admin.edit(set_mtu(2000, 1))
    (lab.folder / "truncate").touch()
    with refusal("operation-failed", "configuration was reset"):
        a.admin.rpc(RESET)
    a.admin.edit(set_mtu(3000, 1), "candidate")
    a.admin.rpc("<commit><confirmed/><persist>token</persist></commit>")
    a.kill()
    b.cli("promote", "--force")
    b.admin.rpc("<cancel-commit><persist-id>token</persist-id></cancel-commit>")
    assert mtus(b.admin) == []
    (lab.folder / "truncate").unlink()
    wait_for(lambda: WIPED in b.log())


def test_a_standby_finishes_its_own_wipe_after_a_restart(lab):
    a, b = Pair(lab, has_etcd=False).start(on_b={"env": faulty_disk(lab)})
    with disk_fault(lab, "truncate"):
        a.admin.rpc(RESET)
        a.admin.edit(set_mtu(2000, 1))
        b.kill()
    assert WIPED in a.log() and WIPED not in b.log()
    b.start()
    assert WIPED in b.log()
