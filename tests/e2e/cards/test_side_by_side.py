"""Writes that share nothing go at once, and the others take turns without an error."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.client import RpcError, edit_config, values
from support.https import Https
from support.lab import MODELS, refusal, wait_for
from support.recorder import Recorder

NS = 'xmlns="urn:test:simulated"'
LINK = "/simulated:link"
REMOVE = 'nc:operation="remove"'


def link(number, slot, value=None):
    return f"<link {NS}><id>{number}</id><slot>{slot}</slot><value>{value or number}</value></link>"


def as_json(number, slot):
    return json.dumps({"simulated:link": [{"id": number, "slot": slot}]})


def route(number, target):
    return f"<route {NS}><id>{number}</id><value>{target}</value></route>"


def rule(number):
    return f"<rule {NS}><id>{number}</id></rule>"


@pytest.fixture
def limit():
    """A list's limit is an input of each new entry, so that creates take turns."""
    return ""


@pytest.fixture
def model(lab, limit):
    text = (MODELS / "simulated.yang").read_text()
    (lab.folder / "simulated.yang").write_text(text.replace("max-elements 6;", limit))
    return lab.folder / "simulated.yang"


@pytest.fixture
def cards(lab, model):
    lab.server(modules=[model]).edit(link(1, 0))
    return [
        Recorder(lab, f"card{slot}", "--own", f"{LINK}[slot={slot}]", edits=[LINK])
        for slot in (0, 1)
    ]


def hold(lab, card, config, phase="commit", target="running"):
    """Starts a write that stays in a callback until release()."""
    card.take()
    card.when(phase, once=True, until=str(lab.folder / "go"))
    writer = lab.client()
    writer.start(edit_config(config, target))
    wait_for(lambda: card.has_seen(phase))
    return writer


def release(lab):
    (lab.folder / "go").touch()


def start(lab, config=None, operation=None):
    """Returns once the server has taken the request up."""
    writer = lab.client()
    writer.start(operation or edit_config(config))
    state = '<netconf-state xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-monitoring">'
    session = f"<sessions><session><session-id>{writer.id}</session-id></session></sessions>"
    wait_for(lambda: values(lab.admin.get(f"{state}{session}</netconf-state>"), "in-rpcs"), ["1"])
    return writer


def test_a_card_in_a_commit_holds_up_nothing_that_does_not_need_it(lab, model, cards):
    admin = lab.admin
    held = hold(lab, cards[0], link(2, 0))
    admin.edit(link(3, 1))
    admin.edit(link(4, 1), "candidate")
    assert values(admin.rpc('<show-candidate xmlns="urn:backplane:server"/>'), "path")
    admin.rpc("<commit/>")
    lab.act_on("card1", "replay")
    assert values(admin.get_config(), "link/id") == ["1", "3", "4"]
    release(lab)
    held.reply()
    history = admin.get('<history xmlns="urn:backplane:server"/>')
    assert values(history, "commit/subsystem/id") == ["card1", "card1", "card0"]
    lab.kill("server")
    stored = lab.server(modules=[model]).get_config()
    assert sorted(values(stored, "link/id")) == ["1", "2", "3", "4"]


@pytest.mark.parametrize(
    "limit, before, first, second, broken",
    [
        ("", "", f"<link {NS} {REMOVE}><id>1</id></link>", route(0, 1), "instance-required"),
        ("", "", link(2, 0, "same"), link(3, 1, "same"), "data-not-unique"),
        (
            "max-elements 6;",
            "".join(link(n, 0) for n in (2, 3, 4, 5)),
            link(6, 0),
            link(7, 1),
            "too-many-elements",
        ),
        (
            "",
            rule(0) + link(2, 1),
            f"<link {NS} {REMOVE}><id>1</id></link>",
            link(3, 1),
            "must-violation",
        ),
    ],
)
@pytest.mark.parametrize("first_fails", [False, True])
def test_of_two_edits_that_are_not_valid_together_one_is_kept(
    lab, cards, before, first, second, broken, first_fails
):
    lab.admin.edit(before)
    held = hold(lab, cards[0], first, "apply")
    if first_fails:
        cards[0].when("commit", once=True, fail="no")
    waiting = start(lab, second)
    release(lab)
    winner, loser = (waiting, held) if first_fails else (held, waiting)
    winner.reply()
    with pytest.raises(RpcError) as refused:
        loser.reply()
    assert first_fails or refused.value.app_tag == broken


def test_a_write_that_waits_for_two_cards_is_not_passed_by_later_ones(lab, cards):
    held = hold(lab, cards[0], link(2, 0))
    both = start(lab, link(3, 0) + link(4, 1))
    later = start(lab, link(5, 1))
    release(lab)
    for writer in (held, both, later):
        writer.reply()
    assert [path for _, path in cards[1].commits()] == [f"{LINK}[id='{n}']" for n in (4, 5)]


def test_what_a_callback_reads_is_not_changed_behind_its_back(lab, cards):
    reader = Recorder(lab, "reader", edits=["/simulated:route"])
    reader.when("validate", read=[[f"{LINK}[id='2']", "proposed"]])
    held = hold(lab, cards[1], link(2, 1))
    waiting = start(lab, route(0, 1))
    wait_for(lambda: reader.has_seen("validate"))
    release(lab)
    held.reply()
    waiting.reply()
    calls = reader.take("validate", "commit")
    assert [call["call"] for call in calls] == ["validate", "validate", "commit"]
    assert [bool(call["read"][0]) for call in calls[:2]] == [False, True]


def test_a_hook_that_reaches_a_busy_card_waits_for_it(lab, cards):
    hooked = Recorder(lab, "hooked", hooks=[{"type": "set", "path": "/simulated:mark"}])
    hooked.when("set-hook", add=[{"path": f"{LINK}[id='5']", "value": {"slot": 0}}])
    held = hold(lab, cards[0], link(2, 0))
    waiting = start(lab, f"<mark {NS}><id>1</id></mark>")
    wait_for(lambda: hooked.has_seen("set-hook"))
    release(lab)
    held.reply()
    waiting.reply()
    assert [call["call"] for call in cards[0].take()] == ["validate", "apply", "commit"] * 2


def test_the_candidate_follows_commits_also_while_a_card_validates_its_edit(lab, cards):
    lab.admin.edit(link(2, 1, "mine"), "candidate")
    held = hold(lab, cards[0], link(3, 0), "validate", "candidate")
    lab.admin.edit(link(2, 1, "theirs") + link(4, 1))
    assert sorted(values(lab.admin.get_config(source="candidate"), "value")) == ["1", "4", "mine"]
    release(lab)
    held.reply()
    lab.admin.rpc("<commit/>")
    assert sorted(values(lab.admin.get_config(), "value")) == ["1", "3", "4", "mine"]


def test_many_writers_of_one_leaf_all_get_their_turn(lab, cards):
    writers = [lab.client() for _ in range(30)]
    for n, writer in enumerate(writers):
        writer.start(edit_config(link(1, n % 2, f"v{n}")))
    for writer in writers:
        writer.reply()
    for card in cards:
        assert values(lab.act_on(card.name, "verify"), "matches") == ["true"]
    assert values(lab.admin.get('<history xmlns="urn:backplane:server"/>'), "last-commit") == ["31"]


def test_a_callback_that_reads_a_default_depends_on_it(lab):
    (lab.folder / "m.yang").write_text(
        """module m { namespace "urn:m"; prefix m; leaf a { type empty; } leaf b { type empty; }
        list unit { key id; leaf id { type string; }
          container role { leaf master { type boolean; default false; } } } }"""
    )
    admin = lab.server(modules=[lab.folder / "m.yang"])
    admin.edit("".join(f'<unit xmlns="urn:m"><id>{name}</id></unit>' for name in "ab"))
    cards = [Recorder(lab, name, hooks=[{"type": "set", "path": f"/m:{name}"}]) for name in "ab"]
    writers = []
    for card, other in zip(cards, "ba"):
        card.when(
            "set-hook",
            read=[[f"/m:unit[id='{other}']", "proposed"]],
            until=str(lab.folder / "go"),
            add=[{"path": f"/m:unit[id='{card.name}']/role", "value": {"master": True}}],
        )
        writers.append(start(lab, f'<{card.name} xmlns="urn:m"/>'))
        wait_for(lambda: card.has_seen("set-hook"))
    release(lab)
    for writer in writers:
        writer.reply()
    last = [card.take("set-hook")[-1]["read"][0]["role"]["master"] for card in cards]
    assert sorted(last) == [False, True]


@pytest.mark.parametrize(
    "check",
    [
        edit_config(link(2, 0, "new"), options="<test-option>test-only</test-option>"),
        edit_config(link(2, 0, "new"), "candidate"),
        "<validate><source><candidate/></source></validate>",
    ],
)
def test_a_check_that_waited_for_a_card_follows_what_that_committed(lab, cards, check):
    if check.startswith("<validate"):
        lab.admin.edit(link(2, 0, "new"), "candidate")
    held = hold(lab, cards[0], link(2, 0))
    waiting = start(lab, operation=check)
    release(lab)
    held.reply()
    waiting.reply()
    assert [call["op"] for call in cards[0].take("validate")] == ["create", "merge"]


def partial_lock(number):
    return (
        '<partial-lock xmlns="urn:ietf:params:xml:ns:netconf:partial-lock:1.0">'
        f"<select>{LINK}[id={number}]</select></partial-lock>"
    )


def test_a_partial_lock_waits_only_for_writes_to_its_nodes(lab, cards):
    lab.admin.edit(link(2, 0) + link(3, 1))
    held = hold(lab, cards[0], link(1, 0, "held"))
    queued = start(lab, link(3, 1, "late") + link(2, 0, "later"))
    behind = start(lab, operation=partial_lock(1))
    lab.admin.edit(rule(1))
    locker = lab.client()
    locker.rpc(partial_lock(1).replace(f"{LINK}[id=1]", "/simulated:rule"))
    with refusal("in-use"):
        lab.admin.edit(f"<rule {NS} {REMOVE}><id>1</id></rule>")
    release(lab)
    for writer in (held, queued, behind):
        writer.reply()
    with refusal("in-use"):
        lab.admin.edit(link(1, 0, "again"))


def test_a_partial_lock_holds_for_a_write_that_began_before_it(lab, cards):
    hooked = Recorder(lab, "hooked", hooks=[{"type": "set", "path": "/simulated:mark"}])
    hooked.when(
        "set-hook",
        until=str(lab.folder / "go"),
        add=[{"path": f"{LINK}[id='1']", "value": {"value": "hooked"}}],
    )
    writer = start(lab, f"<mark {NS}><id>1</id></mark>")
    wait_for(lambda: hooked.has_seen("set-hook"))
    lab.admin.rpc(partial_lock(1))
    release(lab)
    with refusal("in-use"):
        writer.reply()


def test_sessions_that_end_or_unlock_hold_up_no_write(lab, cards):
    held = hold(lab, cards[0], link(2, 0))
    with refusal("operation-failed", "not locked"):
        lab.admin.rpc("<unlock><target><running/></target></unlock>")
    kill = f"<kill-session><session-id>{held.id}</session-id></kill-session>"
    killer = start(lab, operation=kill)
    lab.admin.edit(link(3, 1))
    release(lab)
    killer.reply()
    assert sorted(values(lab.admin.get_config(), "link/id")) == ["1", "2", "3"]


def test_restconf_writes_go_beside_others_and_startup_gets_each(lab, model):
    https = Https(lab, "--with-startup", modules=[model])
    lab.admin.edit(rule(1))
    card = Recorder(lab, "card0", "--own", f"{LINK}[slot=0]", edits=[LINK])
    card.when("commit", until=str(lab.folder / "go"))
    with ThreadPoolExecutor() as pool:
        held = pool.submit(https.curl, "simulated:link=1", "-X", "PUT", "--json", as_json(1, 0))
        wait_for(lambda: card.has_seen("commit"))
        https.ask("PUT", "simulated:link=2", 201, json.loads(as_json(2, 1)), If_None_Match="*")
        release(lab)
        assert held.result()[0] == 201
    assert sorted(values(lab.admin.get_config(source="startup"), "link/id")) == ["1", "2"]
