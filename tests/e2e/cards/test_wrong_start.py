"""A mistake at start-up wipes no card."""

import shutil

import pytest

from support.chassis import card, chassis
from support.cli import backplane
from support.client import values
from support.lab import BIN, CHASSIS, run, wait_for
from support.recorder import Recorder

CARD = "/example-chassis:chassis/card"
ONE = chassis(card(1, "<description>at work</description>"))


def restart_on(lab, name):
    lab.kill("server")
    lab.data = lab.folder / name
    return lab.server()


@pytest.fixture
def waiting(lab):
    """A card that was programmed from one store, and has met a server with an empty one."""
    lab.server().edit(ONE)
    agent = Recorder(lab, "a", edits=[CARD], initial={"example-chassis:chassis": {"name": "new"}})
    agent.take()
    restart_on(lab, "wrong")
    lab.wait_state("a", "out-of-sync")
    return agent


def test_the_card_keeps_its_configuration_until_its_store_is_back(lab, waiting):
    said = backplane(lab, "status")
    assert "another store" in said and "backplane replay a" in said and str(lab.data) in said
    lab.admin.edit(chassis("<name>none of its business</name>"))
    restart_on(lab, "wrong")
    lab.wait_state("a", "out-of-sync")
    restart_on(lab, "data")
    lab.wait_state("a", "in-sync")
    assert waiting.commits() == []


def test_replay_empties_the_card_and_it_then_belongs_to_the_new_store(lab, waiting):
    backplane(lab, "replay", "a")
    assert waiting.commits() == [("delete", f"{CARD}[slot='1']")]
    restart_on(lab, "wrong")
    lab.wait_state("a", "in-sync")


def test_restoring_a_backup_lets_the_card_go_on_untouched(lab, waiting):
    lab.admin.edit(ONE)
    lab.wait_state("a", "in-sync")
    assert waiting.commits() == []
    lab.admin.edit(chassis('<card nc:operation="delete"><slot>1</slot></card>'))
    assert waiting.commits() == [("delete", f"{CARD}[slot='1']")]


def test_a_card_that_holds_nothing_follows_any_store(lab):
    lab.server().edit(ONE)
    Recorder(lab, "a", "--own", f"{CARD}[slot='2']", edits=["/example-chassis:chassis"])
    restart_on(lab, "other")
    lab.wait_state("a", "in-sync")


def test_a_copy_of_the_store_is_the_same_store(lab):
    lab.server()
    agent = Recorder(lab, "a", edits=[CARD])
    shutil.copytree(lab.data, lab.folder / "copy")
    lab.admin.edit(ONE)
    agent.take()
    restart_on(lab, "copy")
    wait_for(agent.commits, [("delete", f"{CARD}[slot='1']")])


def import_with(lab, line, status=0):
    (lab.folder / "one.xml").write_text(ONE)
    (lab.folder / "server.conf").write_text(f"module = {CHASSIS}\nwith-startup # a = b\n{line}\n")
    flags = ["--config", "server.conf", "--import", "one.xml"]
    said = run(BIN / "backplaned", *flags, cwd=lab.folder, status=status)
    return said if status else [path.parent.name for path in lab.folder.glob("*/running.db")]


@pytest.mark.parametrize(
    "value, folder",
    [
        ("x  # on flash", "x"),
        ("x\t#flash", "x"),
        ("x#1", "x#1"),
        ('"x # 1"  # the "first"', "x # 1"),
        ("'x # 1'", "x # 1"),
        ("it's # and that's all", "it's"),
        ("x[name='a #1'] # a key", "x[name='a #1']"),
    ],
)
def test_a_trailing_comment_is_no_part_of_a_value(lab, value, folder):
    assert import_with(lab, f"data-dir = {value}") == [folder]


def test_data_under_a_name_with_a_comment_in_it_is_not_left_behind(lab):
    lab.data = lab.folder / "x # flash"
    lab.data.mkdir()
    assert import_with(lab, "data-dir = x # flash") == ["x # flash"]
    assert values(lab.server().get_config(), "description") == ["at work"]
    (lab.folder / "x").mkdir()
    assert 'line 3: both "x" and "x # flash" exist' in import_with(lab, "data-dir = x # flash", 2)


def test_what_all_cards_share_is_not_configuration_for_one(lab):
    lab.server().edit(ONE)
    edits = ["/example-chassis:chassis", CARD]
    agent = Recorder(lab, "a", "--own", f"{CARD}[slot='1']", edits=edits)
    agent.take()
    restart_on(lab, "wrong")
    lab.wait_state("a", "out-of-sync")
    Recorder(lab, "b", initial={"example-chassis:chassis": {"name": "new", "vlan": [{"id": 7}]}})
    lab.admin.edit(chassis(card(2)))
    restart_on(lab, "wrong")
    lab.wait_state("a", "out-of-sync")
    assert agent.commits() == []


def test_a_required_card_can_be_given_its_backup(lab, waiting):
    lab.kill("server")
    lab.server("--require-subsystem", "a")
    lab.wait_state("a", "out-of-sync")
    lab.admin.edit(ONE)
    lab.wait_state("a", "in-sync")
    assert waiting.commits() == []


def test_a_card_remembers_what_the_wrong_servers_modules_lack(lab):
    lab.server().edit(ONE)
    agent = Recorder(lab, "a", edits=[CARD])
    agent.take()
    lab.kill("server")
    right, lab.data = lab.data, lab.folder / "wrong"
    lab.server(modules=[])
    lab.wait_state("a", "out-of-sync")
    restart_on(lab, right.name)
    lab.wait_state("a", "in-sync")
    assert agent.commits() == []
