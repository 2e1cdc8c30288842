"""A pair of one released node and one of today's, as in an upgrade in the field."""

import os
import threading
from pathlib import Path

import pytest

from support.chassis import card, card_state, chassis, inject_fault, port, set_mtu
from support.client import RpcError, edit_config, values
from support.lab import MODELS, run, wait_for
from support.pair import Pair, history, mtus

MONITORING = "urn:ietf:params:xml:ns:yang:ietf-netconf-monitoring"
RELEASED = Path(os.environ["BACKPLANE_RELEASE"]) / "bin"
pytestmark = pytest.mark.skipif(
    "--node-id" not in run(RELEASED / "backplaned", "--help"), reason="this release has no pairs"
)


class Writer(threading.Thread):
    """Adds ports through whichever node takes them, and notes those that were acknowledged."""

    def __init__(self, nodes):
        super().__init__(daemon=True)
        self.nodes, self.acknowledged, self.is_over = nodes, [], threading.Event()
        self.start()

    def run(self):
        number = 0
        while not self.is_over.wait(0.005):
            for node in self.nodes:
                number += 1
                try:
                    client = node.client()
                    client.edit(chassis(card(1, port(f"p{number}"))))
                    self.acknowledged.append(f"p{number}")
                except RpcError:
                    pass
                except OSError:
                    continue
                client.close()

    def wait_for_more(self):
        count = len(self.acknowledged)
        wait_for(lambda: len(self.acknowledged) > count + 20)


@pytest.mark.parametrize("has_etcd", [True, False], ids=["etcd", "by hand"])
def test_no_commit_is_lost_in_a_switchover_either_way_or_in_the_upgrade(lab, has_etcd):
    pair = Pair(lab, has_etcd=has_etcd)
    pair.a.programs = RELEASED
    old, new = pair.start()
    pair.cards(1)
    writer = Writer([old, new])
    for active, standby in ((old, new), (new, old), (old, new)):
        writer.wait_for_more()
        active.cli("switchover")
        standby.wait_active()
        active.wait_in_step()
    writer.wait_for_more()
    old.stop()
    old.programs = new.programs
    old.start()
    old.wait_in_step()
    writer.wait_for_more()
    writer.is_over.set()
    writer.join()
    for node in (old, new):
        assert set(writer.acknowledged) <= set(values(node.admin.get_config(), "port/name"))
    assert history(old.admin) == history(new.admin)
    lab.wait_state("card1", "in-sync")
    assert len(card_state(new.admin, 1, "applied-mtu")) >= len(writer.acknowledged)


@pytest.mark.parametrize("released", ["a", "b"], ids=["released active", "released standby"])
def test_the_standby_follows_modules_a_reset_and_a_confirmed_commit(lab, released):
    pair = Pair(lab, "--modpath", MODELS, has_etcd=False)
    getattr(pair, released).programs = RELEASED
    active, standby = pair.start()
    module = '<{0} xmlns="urn:backplane:subsystems"><module>simulated</module></{0}>'
    active.admin.rpc(module.format("load"))
    active.admin.edit('<link xmlns="urn:test:simulated"><id>1</id></link>' + set_mtu(2000, 1))
    assert values(standby.admin.get_config(), "link/id") == ["1"]
    active.admin.rpc(module.format("unload"))
    assert values(standby.admin.get_config(), "link/id") == []
    active.admin.rpc('<factory-reset xmlns="urn:ietf:params:xml:ns:yang:ietf-factory-default"/>')
    assert mtus(standby.admin) == [] and history(standby.admin) == []
    assert "a factory reset has wiped" in standby.log()
    active.admin.edit(set_mtu(3000, 1), "candidate")
    active.admin.rpc("<commit><confirmed/><persist>token</persist></commit>")
    active.cli("switchover")
    standby.admin.rpc("<cancel-commit><persist-id>token</persist-id></cancel-commit>")
    active.wait_in_step()
    assert mtus(standby.admin) == mtus(active.admin) == []


def test_a_released_node_does_not_undo_a_write_that_was_open_before_a_confirmed_commit(lab):
    pair = Pair(lab, has_etcd=False)
    pair.b.programs = RELEASED
    new, old = pair.start()
    pair.cards(1, 2)
    new.admin.edit(set_mtu(2000, 1, 2))
    inject_fault(new.admin, 1, "commit", "hang", 2)
    slow = new.client()
    slow.start(edit_config(set_mtu(3000, 1)))
    session = f"<sessions><session><session-id>{slow.id}</session-id></session></sessions>"
    state = f'<netconf-state xmlns="{MONITORING}">{session}</netconf-state>'
    wait_for(lambda: values(new.admin.get(state), "in-rpcs"), ["1"])
    new.admin.edit(set_mtu(4000, 2), "candidate")
    new.admin.rpc("<commit><confirmed/><persist>token</persist></commit>")
    slow.reply()
    new.cli("switchover")
    old.admin.rpc("<cancel-commit><persist-id>token</persist-id></cancel-commit>")
    assert mtus(old.admin) == ["3000", "2000"]
