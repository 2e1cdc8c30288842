"""draft-ietf-netconf-privcand."""

import random

import pytest

from support.chassis import card, card_state, chassis, inject_fault, port, set_mtu
from support.client import RpcError, find_all, values
from support.lab import refusal

PRIVATE = "urn:ietf:params:netconf:capability:private-candidate:1.0"
REMOVE = 'nc:operation="remove"'


def private(lab):
    return lab.client(offers=[PRIVATE])


def update(client, mode=None):
    parameter = f"<resolution-mode>{mode}</resolution-mode>" if mode else ""
    client.rpc(
        "<update "
        f'xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-private-candidate">{parameter}</'
        "update>"
    )


def seen(client, leaf="mtu", source="candidate"):
    return values(client.get_config(chassis(), source), leaf)


def on_port(*content, attributes=""):
    return chassis(card(1, port("a", *content, attributes=attributes)))


def test_two_operators_commit_only_their_own_changes(lab):
    admin = lab.server()
    lab.cards(1, 2)
    assert PRIVATE in admin.capabilities
    admin.edit(set_mtu(1600, 1, 2))
    admin.edit(chassis("<name>shared</name>"), "candidate")
    one, two = private(lab), private(lab)
    one.edit(set_mtu(2000, 1), "candidate")
    two.edit(set_mtu(3000, 2), "candidate")
    assert (seen(one), seen(two), seen(admin)) == (["2000", "1600"], ["1600", "3000"], ["1600"] * 2)
    one.rpc("<commit/>")
    assert seen(two) == ["1600", "3000"] and card_state(admin, 2, "applied-mtu") == ["1600"]
    update(two)
    assert seen(two) == ["2000", "3000"]
    two.rpc("<commit/>")
    assert values(admin.get(chassis()), "applied-mtu") == seen(one) == ["2000", "3000"]
    assert seen(admin, "chassis/name", "running") == [] and seen(admin, "chassis/name") == [
        "shared"
    ]


FILTERS = "<filter>x</filter><filter>y</filter><filter>z</filter>"
FIRST = '<filter yang:insert="first">{}</filter>'


@pytest.mark.parametrize("mode", ["prefer-candidate", "prefer-running"])
@pytest.mark.parametrize(
    "ours, theirs, place",
    [
        (on_port("<mtu>2000</mtu>"), on_port("<mtu>3000</mtu>"), "mtu"),
        (on_port("<mtu>2000</mtu>"), on_port(attributes=REMOVE), "'a']"),
        (on_port(attributes=REMOVE), on_port("<mtu>3000</mtu>"), "'a']"),
        (on_port(FIRST.format("z")), on_port(FIRST.format("y")), "'z']"),
        (set_mtu(2000, 2), set_mtu(3000, 2), "'2']"),
    ],
)
def test_a_conflict_is_reported_by_path_and_resolved_either_way(lab, ours, theirs, place, mode):
    admin = lab.server()
    admin.edit(on_port("<description>d</description><mtu>1600</mtu>", FILTERS))
    client = private(lab)
    client.edit(ours, "candidate")
    client.edit(chassis("<name>ours</name>"), "candidate")
    mine = seen(client, "port/*")
    admin.edit(theirs)
    for attempt in (lambda: client.rpc("<commit/>"), lambda: update(client)):
        with refusal("operation-failed", "conflicts") as errors:
            attempt()
        assert len(errors[0].errors) == 1 and errors[0].path.endswith(place)
        assert seen(client, "port/*") == mine
    wanted = seen(admin, "port/*", "running") if mode == "prefer-running" else mine
    update(client, mode)
    client.rpc("<commit/>")
    found = seen(admin, "port/*", "running")
    assert seen(admin, "chassis/name", "running") == ["ours"]
    assert found == wanted or (place == "'z']" and found[3] == "z")


def test_the_same_change_on_both_sides_is_no_conflict(lab):
    admin = lab.server()
    client = private(lab)
    client.edit(set_mtu(2000, 1), "candidate")
    admin.edit(set_mtu(2000, 1))
    client.rpc("<commit/>")


def test_a_refused_edit_or_commit_leaves_the_private_candidate_as_it_was(lab):
    admin = lab.server()
    lab.cards(1)
    admin.edit(set_mtu(1600, 1))
    client = private(lab)
    client.edit(set_mtu(2000, 1), "candidate")
    with refusal("invalid-value"):
        client.edit(chassis(card(2), card(1, port("a", "<mtu>x</mtu>"))), "candidate")
    for operation in ("<validate><source><candidate/></source></validate>", "<commit/>"):
        inject_fault(admin, 1, "validate")
        with refusal("operation-failed", "card1"):
            client.rpc(operation)
    assert (seen(client), seen(client, "slot")) == (["2000"], ["1"])
    admin.edit(set_mtu(3000, 2))
    client.rpc("<discard-changes/>")
    assert seen(client) == ["1600"]
    client.rpc("<delete-config><target><candidate/></target></delete-config>")
    assert seen(client) == ["1600", "3000"]


def test_locks_and_confirmed_commits_work_from_a_private_candidate(lab):
    admin = lab.server()
    client = private(lab)
    for session in (admin, client):
        session.rpc("<lock><target><candidate/></target></lock>")
    client.edit(set_mtu(2000, 1), "candidate")
    client.rpc("<unlock><target><candidate/></target></unlock>")
    admin.rpc("<lock><target><running/></target></lock>")
    with refusal("in-use", "running is locked"):
        client.rpc("<commit/>")
    admin.rpc("<unlock><target><running/></target></unlock>")
    client.rpc("<commit><confirmed/></commit>")
    assert seen(admin, source="running") == ["2000"]
    client.rpc("<cancel-commit/>")
    assert seen(admin, source="running") == []
    with refusal("operation-not-supported", "hello"):
        update(admin)


def test_a_user_without_rights_cannot_edit_a_private_candidate(lab):
    lab.server(superuser=None)
    with refusal("access-denied"):
        private(lab).edit(set_mtu(2000, 1), "candidate")


def test_one_that_is_far_behind_or_outlives_its_modules_keeps_its_changes(lab):
    admin = lab.server()
    admin.edit(set_mtu(1600, 1, 2, 3))
    quiet, unlucky = private(lab), private(lab)
    quiet.edit(set_mtu(2000, 1), "candidate")
    unlucky.edit(set_mtu(9000, 3), "candidate")
    for mtu in range(3000, 4002):
        admin.edit(set_mtu(mtu, 3))
    assert seen(quiet) == ["2000", "1600", "4001"]
    with refusal("operation-failed", "conflicts"):
        seen(unlucky)
    update(unlucky, "prefer-candidate")
    admin.rpc('<load xmlns="urn:backplane:subsystems"><module>ietf-system</module></load>')
    quiet.edit(set_mtu(2500, 2), "candidate")
    for client in (quiet, unlucky):
        client.rpc("<commit/>")
    assert seen(admin, source="running") == ["2000", "2500", "9000"]


@pytest.mark.parametrize("seed", range(3))
def test_random_operators_get_a_three_way_merge(lab, seed):
    def ports(client, source):
        entries = find_all(client.get_config(chassis(), source), "port")
        return {values(entry, "name")[0]: values(entry, "mtu")[0] for entry in entries}

    rng = random.Random(seed)
    admin = lab.server()
    admin.edit(chassis(card(1)))
    running = {}
    operators = [[private(lab), None, None] for _ in range(3)]
    for _ in range(300):
        operator = rng.choice(operators)
        client = operator[0]
        if operator[1] is None:
            operator[1:] = dict(running), dict(running)
        _, base, own = operator
        assert ports(client, "candidate") == own
        if rng.random() < 0.7:
            name, mtu = rng.choice("abcdef"), rng.choice([None, "2000", "3000", "4000"])
            entry = port(name, f"<mtu>{mtu}</mtu>") if mtu else port(name, attributes=REMOVE)
            client.edit(chassis(card(1, entry)), "candidate")
            own.update({name: mtu}) if mtu else own.pop(name, None)
            continue
        changed = {name for name in {*base, *own} if base.get(name) != own.get(name)}
        conflicts = {
            name for name in changed if running.get(name) not in (base.get(name), own.get(name))
        }
        try:
            client.rpc("<commit/>")
            assert not conflicts
        except RpcError as error:
            assert len(error.errors) == len(conflicts)
            mode = rng.choice(["prefer-candidate", "prefer-running"])
            update(client, mode)
            client.rpc("<commit/>")
            changed -= conflicts if mode == "prefer-running" else set()
        for name in changed:
            running.update({name: own[name]}) if name in own else running.pop(name, None)
        assert ports(admin, "running") == running
        operator[1:] = None, None


def test_the_changes_of_an_undone_confirmed_commit_come_back(lab):
    lab.server().edit(set_mtu(1600, 1, 2))
    one = private(lab)
    for mtu in (2000, 3000):
        one.edit(set_mtu(mtu, 1), "candidate")
        one.rpc("<commit><confirmed/></commit>")
    one.edit(set_mtu(4000, 2), "candidate")
    one.rpc("<cancel-commit/>")
    assert seen(one, source="running") == ["1600", "1600"]
    one.rpc("<commit><confirmed/></commit>")
    assert seen(one, source="running") == ["3000", "4000"]
    one.rpc("<cancel-commit/>")
    assert seen(one) == ["3000", "4000"]
    one.rpc("<discard-changes/>")
    assert seen(one) == ["1600", "1600"]


@pytest.mark.parametrize("mode, left", [("prefer-candidate", "udp"), ("prefer-running", "tcp")])
def test_two_cases_of_a_choice_conflict(lab, mode, left):
    (lab.folder / "c.yang").write_text(
        """module c { namespace "urn:c"; prefix c; container c { choice by {
        leaf tcp { type string; } container u { leaf udp { type string; } }
        leaf-list old { type string; } } } }"""
    )
    admin = lab.server(modules=[lab.folder / "c.yang"])
    admin.edit('<c xmlns="urn:c"><old>a</old><old>b</old></c>')
    one, two = private(lab), private(lab)
    one.edit('<c xmlns="urn:c"><tcp>tcp</tcp></c>', "candidate")
    two.edit('<c xmlns="urn:c"><u><udp>udp</udp></u></c>', "candidate")
    one.rpc("<commit/>")
    with pytest.raises(RpcError, match="another case"):
        two.rpc("<commit/>")
    update(two, mode)
    two.rpc("<commit/>")
    assert "".join(find_all(admin.get_config(), "c")[0].itertext()).strip() == left
