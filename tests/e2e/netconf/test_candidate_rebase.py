"""What a candidate's changes mean once running has moved on."""

import random
from pathlib import Path

import pytest

from support.chassis import card, chassis, port, set_mtu
from support.client import values
from support.lab import IS_SANITIZED, refusal, wait_for
from support.pair import mtus
from support.recorder import Recorder

PRIVATE = "urn:ietf:params:netconf:capability:private-candidate:1.0"
REMOVE = 'nc:operation="remove"'
PORT = "/example-chassis:chassis/card/port"
ACL = """module acl { yang-version 1.1; namespace "urn:acl"; prefix a;
    list rule { key name; ordered-by user; leaf name { type string; } }
    container mode { choice kind {
        list permit { key id; leaf id { type uint32; } }
        list deny { key id; leaf id { type uint32; } } } } }"""


@pytest.fixture
def admin(lab):
    (lab.folder / "acl.yang").write_text(ACL)
    return lab.server("--module", lab.folder / "acl.yang", "--history", "2")


def private(lab):
    return lab.client(offers=[PRIVATE])


def rule(name, attributes=""):
    return f'<rule xmlns="urn:acl" {attributes}><name>{name}</name></rule>'


def before(name):
    return f"""yang:insert="before" yang:key="[name='{name}']" """


def rules(client, source="running"):
    return values(client.get_config(source=source), "rule/name")


@pytest.mark.parametrize("offers", [[], [PRIVATE]], ids=["shared", "private"])
def test_inserted_rules_keep_their_places_whichever_neighbours_go(lab, admin, offers):
    rng, editor = random.Random(26), lab.client(offers=offers)
    for _ in range(25):
        old = [f"old{n}" for n in range(5)]
        admin.edit("".join(rule(name, REMOVE) for name in rules(admin)))
        admin.edit("".join(map(rule, old)))
        wanted = old.copy()
        for n in range(rng.randint(1, 4)):
            at = rng.randrange(len(wanted))
            editor.edit(rule(f"new{n}", before(wanted[at])), "candidate")
            wanted.insert(at, f"new{n}")
        gone = rng.sample(old, rng.randint(1, 4))
        admin.edit("".join(rule(name, REMOVE) for name in gone) + rule("deny-all"))
        editor.rpc("<commit/>")
        assert rules(admin) == [name for name in wanted if name not in gone] + ["deny-all"]


def test_an_insert_into_a_list_that_running_has_turned_round_is_a_conflict(lab, admin):
    admin.edit(rule("first") + rule("deny-all"))
    editor = private(lab)
    editor.edit(rule("ssh", before("deny-all")), "candidate")
    admin.edit(rule("first", 'yang:insert="last"'))
    with refusal("operation-failed", "another order"):
        editor.rpc("<commit/>")
    editor.edit(rule("ssh", before("deny-all")), "candidate")
    editor.rpc("<commit/>")
    assert rules(admin) == ["ssh", "deny-all", "first"]


def fall_behind(admin):
    """Makes commits of more than the 8 MiB that a private candidate keeps."""
    for turn in range(8):
        ports = (port(f"p{n}", f"<description>{turn:0>4000}</description>") for n in range(200))
        admin.edit(chassis(card(9, *ports)))
    admin.edit(chassis(card(9, attributes=REMOVE)))


@pytest.mark.parametrize("is_parked", [False, True])
@pytest.mark.parametrize("again", [2000, 4000, 1600], ids=["same", "other", "original"])
def test_editing_a_node_again_resolves_its_conflict_and_no_other(lab, admin, again, is_parked):
    admin.edit(set_mtu(1600, 1, 2))
    editor = private(lab)
    editor.edit(set_mtu(2000, 1, 2), "candidate")
    admin.edit(set_mtu(3000, 1, 2))
    if is_parked:
        fall_behind(admin)
    with refusal("operation-failed", "conflicts"):
        editor.rpc("<commit/>")
    editor.edit(set_mtu(again, 1), "candidate")
    with refusal("operation-failed", "conflicts") as errors:
        editor.rpc("<commit/>")
    assert len(errors[0].errors) == 1 and "'2'" in errors[0].path
    editor.edit(set_mtu(2000, 2), "candidate")
    editor.rpc("<commit/>")
    assert mtus(admin) == [str(again), "2000"]


def test_a_resolved_node_conflicts_anew_when_running_changes_it_again(lab, admin):
    admin.edit(set_mtu(1600, 1))
    editor = private(lab)
    editor.edit(set_mtu(2000, 1), "candidate")
    for mtu in (3000, 4000):
        admin.edit(set_mtu(mtu, 1))
        with refusal("operation-failed", "conflicts"):
            editor.rpc("<commit/>")
        editor.edit(set_mtu(2000, 1), "candidate")
    editor.rpc("<commit/>")
    assert mtus(admin) == ["2000"]


def test_editing_in_an_entry_that_running_has_deleted_brings_it_back_whole(lab, admin):
    admin.edit(chassis(card(1, port("a", "<description>uplink</description>"))))
    editor = private(lab)
    editor.edit(set_mtu(2000, 1), "candidate")
    admin.edit(chassis(card(1, port("a", attributes=REMOVE))))
    with refusal("operation-failed", "deleted in running"):
        editor.rpc("<commit/>")
    editor.edit(set_mtu(2000, 1), "candidate")
    editor.rpc("<commit/>")
    assert mtus(admin) == ["2000"] and values(admin.get_config(), "description") == ["uplink"]


@pytest.mark.skipif(IS_SANITIZED, reason="a sanitizer keeps what was freed")
def test_an_idle_private_candidate_lets_go_of_later_commits(lab, admin):
    def pages():
        return int(Path(f"/proc/{lab.processes['server'].pid}/statm").read_text().split()[1])

    fall_behind(admin)
    editor, start = private(lab), pages()
    editor.edit(set_mtu(2000, 1), "candidate")
    for _ in range(15):
        fall_behind(admin)
    # Those commits hold 25,000 pages.
    assert pages() - start < 12_000
    editor.rpc("<commit/>")
    assert mtus(admin) == ["2000"]


def test_a_private_commit_changes_the_case_of_a_large_choice(lab, admin):
    def entries(name):
        listed = "".join(f"<{name}><id>{n}</id></{name}>" for n in range(count))
        return f'<mode xmlns="urn:acl">{listed}</mode>'

    # Work that grew with the square of this would outlast the session's patience.
    count = 1000 if IS_SANITIZED else 30_000
    admin.edit(entries("permit"))
    editor = private(lab)
    editor.edit(entries("deny"), "candidate")
    editor.rpc("<commit/>")
    assert len(values(admin.get_config(), "deny/id")) == count


@pytest.fixture
def hooked(lab, admin):
    """Its hook gives each new port an MTU, and programs that itself."""
    recorder = Recorder(lab, "card1", edits=[PORT + "/mtu"], hooks=[{"type": "set", "path": PORT}])
    added = {"path": MTU, "value": 2000, "skip": True}
    recorder.when("set-hook", once=True, add=[added])
    recorder.take()
    return recorder


MTU = "/example-chassis:chassis/card[slot='1']/port[name='a']/mtu"


def test_a_skipped_callback_stays_skipped_through_the_candidate(admin, hooked):
    admin.edit(chassis(card(1, port("a"))), "candidate")
    admin.rpc("<commit/>")
    assert mtus(admin) == ["2000"] and hooked.commits() == []


@pytest.mark.parametrize("target, result", [("candidate", "9000"), ("running", "2000")])
def test_the_skip_ends_when_anyone_changes_that_node(admin, hooked, target, result):
    admin.edit(chassis(card(1, port("a"))), "candidate")
    admin.edit(set_mtu(9000, 1), target)
    hooked.take()
    admin.rpc("<commit/>")
    assert mtus(admin) == [result] and [path for _, path in hooked.commits()] == [MTU]


@pytest.mark.parametrize("ending", ["cancel", "crash"])
def test_a_first_configuration_outlives_the_undo_of_a_confirmed_commit(lab, admin, ending):
    admin.edit(set_mtu(2000, 1), "candidate")
    admin.rpc("<commit><confirmed/></commit>")
    Recorder(lab, "card1", initial={"acl:rule": [{"name": "factory"}]})
    if ending == "cancel":
        admin.rpc("<cancel-commit/>")
    else:
        lab.kill("server")
        admin = lab.server("--module", lab.folder / "acl.yang")
    assert rules(admin) == ["factory"] and mtus(admin) == []


@pytest.mark.parametrize("ending, kept", [("<cancel-commit/>", "factory"), ("<commit/>", "trial")])
def test_an_offer_for_a_module_that_only_a_pending_commit_uses_waits_for_its_end(
    lab, admin, ending, kept
):
    admin.edit(rule("trial"), "candidate")
    admin.rpc("<commit><confirmed/></commit>")
    Recorder(lab, "card1", initial={"acl:rule": [{"name": "factory"}]})
    assert rules(admin) == ["trial"]
    admin.rpc(ending)
    wait_for(lambda: "running has data of it" in lab.log("server") or rules(admin) == ["factory"])
    assert rules(admin) == [kept]


def test_removing_a_node_resolves_its_conflict(lab, admin):
    admin.edit(chassis(card(1, port("a"))))
    editor = private(lab)
    editor.edit(set_mtu(2000, 1), "candidate")
    admin.edit(set_mtu(3000, 1))
    with refusal("operation-failed", "conflicts"):
        editor.rpc("<commit/>")
    editor.edit(chassis(card(1, port("a", f"<mtu {REMOVE}/>"))), "candidate")
    editor.rpc("<commit/>")
    assert mtus(admin) == []
