"""Cards divide one flat list by predicates."""

import os
import random

import pytest

from support.cli import backplane
from support.client import edit_config, values
from support.lab import BIN, refusal, run, wait_for
from support.recorder import LIBRARY, Recorder
from support.wrapped import DELETE, LINK, WRAPPED, link, links, unit

UNIT = f"{LINK}/unit"


def path(name):
    return f"{LINK}[name='{name}']"


def by_slot(lab, *slots, **setup):
    return [
        Recorder(lab, f"c{n}", "--own", f"{LINK}[config/slot='{n}']", **setup) for n in slots
    ]


@pytest.fixture
def client(lab):
    return lab.server(modules=[WRAPPED])


ALL = {"eth1/1": 1, "eth1/2": 2, "eth10/1": 10, "eth1/*": None, "it's": 3}
PREDICATES = {
    "[starts-with(name, 'eth1/')]": {"eth1/1", "eth1/2", "eth1/*"},
    "[re-match(w:name, 'eth10?/[0-9]')]": {"eth1/1", "eth1/2", "eth10/1"},
    "[re-match(name, 'eth1/1|it.s')]": {"eth1/1", "it's"},
    "[config/slot >= 2 and config/slot<=9]": {"eth1/2", "it's"},
    "[3 > config/slot]": {"eth1/1", "eth1/2"},
    "[config/slot='010' or name=\"it's\"]": {"eth10/1", "it's"},
    "[not(config/slot=1)][starts-with(name, 'e')]": {"eth1/2", "eth10/1", "eth1/*"},
    "[config/slot!=1 and (name='eth1/1' or name='eth1/2')]": {"eth1/2"},
    "[name='eth1/*']": {"eth1/*"},
    "[name=']/[']": set(),
}


def test_each_predicate_takes_its_entries_in_edits_and_in_replays(lab, client):
    cards = {
        text: Recorder(lab, f"c{n}", "--own", LINK + text, edits=[LINK])
        for n, text in enumerate(PREDICATES)
    }
    client.edit(links(*(link(name, slot=slot) for name, slot in ALL.items())))
    for text, card in cards.items():
        assert {c["update"]["name"] for c in card.take("commit")} == PREDICATES[text], text
        # What the server shows of a scope means the same.
        shown = lab.status(card.name, "scope")
        lab.kill(card.name)
        lab.wait_state(card.name, "down")
        card.flags = ("--own", shown)
        assert {c["update"]["name"] for c in card.start().take("commit")} == PREDICATES[text], shown


@pytest.mark.parametrize(
    "predicate, words",
    [
        ("[config/slott=1]", "did you mean slot"),
        ("[config/slot='x']", "slot: "),
        ("[config/slot>'x']", "is not a number"),
        ("[state/reporter='x']", "is state"),
        ("[unit/index=1]", "only containers between"),
        ("[../link/name='x']", "must name a leaf of link"),
        ("[re-match(name, '(')]", "is not a pattern"),
        ("[contains(name, 'x')]", "a predicate takes"),
        ("[name=config/name]", "must be in quotes"),
        ("[name='x", "a quote is not closed"),
        ("/config[slot=1]", "config is not a list"),
    ],
)
def test_a_bad_predicate_ends_the_agent_with_its_cause(lab, client, predicate, words):
    card = Recorder(lab, "c", "--own", LINK + predicate, start=False, edits=[LINK])
    command = [BIN / "backplane-agent", "--subsys-id", "c", "--ycontrol", lab.bus, *card.flags]
    assert words in run(*command, "--library", LIBRARY, env=os.environ | card.env, status=1)


def test_an_entry_changes_hands_in_one_transaction(lab, client):
    one, two = by_slot(lab, 1, 2, edits=[LINK], hooks=[{"type": "transaction", "path": LINK}])
    client.edit(links(link("a", unit(1), unit(2), unit(3), slot=1, mtu=1500)))
    before = one.take("commit")[-1]["update"]
    two.take()
    first = unit(3, attributes='yang:insert="first"')
    client.edit(links(link("a", unit(1, attributes=DELETE), first, slot=2, mtu=9000)))
    old, new = one.take("commit", "transaction-hook"), two.take("commit", "transaction-hook")
    assert [(c["op"], c["current"]) for c in old] == [
        ("delete", before),
        ("delete", {"name": "a"}),
    ]
    assert [c["op"] for c in new] == ["create", "create"]
    assert new[0]["update"]["config"] == {"name": "a", "slot": 2, "mtu": 9000}
    assert [u["index"] for u in new[0]["update"]["unit"]] == [3, 2]
    assert old[0]["context"]["id"] == new[0]["context"]["id"]


def test_a_refused_handover_gives_the_entry_back(lab, client):
    one, two = by_slot(lab, 1, 2, edits=[{"path": LINK, "rollback": False}])
    client.edit(links(link("a", unit(1), slot=1)))
    before = one.take("commit")[-1]["update"]
    two.when("commit", fail="no room")
    with refusal("operation-failed", "no room"):
        client.edit(links(link("a", slot=2)))
    calls = one.take("commit")
    assert [c["op"] for c in calls] == ["delete", "create"] and calls[1]["update"] == before
    assert values(client.get_config(), "config/slot") == ["1"]


def test_an_entry_that_stays_within_one_cards_scopes_is_only_changed(lab, client):
    owns = [word for n in (1, 2) for word in ("--own", f"{LINK}[config/slot={n}]")]
    card = Recorder(lab, "c", *owns, edits=[LINK])
    client.edit(links(link("a", slot=1)))
    client.edit(links(link("a", slot=2)))
    assert card.commits() == [("create", path("a")), ("merge", path("a"))]


def test_only_the_nested_entries_that_change_hands_are_touched(lab, client):
    owns = (f"--own={LINK}[config/slot=1]/unit[index=0]", f"--own={UNIT}[config/note='mine']")
    card = Recorder(lab, "c", *owns, edits=[LINK, UNIT])
    client.edit(links(link("a", unit(0), unit(5, note="mine"), slot=1)))
    card.take()
    client.edit(links(link("a", slot=2)))
    assert card.commits() == [("delete", f"{path('a')}/unit[index='0']"), ("merge", path("a"))]


def test_the_new_owner_may_send_events_during_the_handover(lab, client):
    _, two = by_slot(lab, 1, 2, edits=[LINK])
    client.edit(links(link("a", slot=1)))
    listener = lab.client()
    listener.subscribe()
    slow = Recorder(lab, "slow", edits=[LINK])
    slow.when("commit", until=str(lab.folder / "go"))
    two.when("commit", notify=[{"path": f"{path('a')}/flap", "content": {}}])
    client.start(edit_config(links(link("a", slot=2))))
    assert values(listener.event("links"), "link/name") == ["a"]
    (lab.folder / "go").touch()
    client.reply()


def test_a_card_that_never_sees_the_owning_leaf_is_still_undone_and_resumed(lab, client):
    (card,) = by_slot(lab, 1, edits=[UNIT])
    client.edit(links(link("a", unit(1), slot=1)))
    lab.kill("server")
    card.take()
    client = lab.server(modules=[WRAPPED])
    lab.wait_state("c1", "in-sync")
    assert card.commits() == []
    lab.kill("c1")
    lab.wait_state("c1", "down")
    client.edit(links(link("a", slot=2), link("b", unit(5), slot=1)))
    assert card.start().commits() == [("load", f"{path('b')}/unit[index='5']")]


def test_reads_actions_and_events_follow_the_owning_leaf(lab, client):
    counters = f"{LINK}/state/counters"
    one, two = by_slot(lab, 1, 2, gets=[LINK, counters], calls=[f"{LINK}/reset"])
    client.edit(links(link("a", slot=1), link("b", slot=2)))
    for card in (one, two):
        # Each reports both, and one of its own that is not configured.
        for name in ("a", "b", f"spare-{card.name}"):
            data = {"name": name, "state": {"reporter": card.name}}
            card.when({"call": "get", "node": LINK}, data=data)
        card.when({"call": "get", "node": counters}, data={"counter": card.name})
    data = client.get(links())
    assert sorted(values(data, "link/name")) == ["a", "b", "spare-c1", "spare-c2"]
    assert values(data, "state/reporter") == values(data, "counters/counter")
    assert values(data, "state/reporter")[:2] == ["c1", "c2"]
    assert len(one.take("get")) == len(two.take("get")) == 3

    client.get(links("<link><name>b</name></link>"))
    client.action(links("<link><name>b</name><reset/></link>"))
    assert one.take() == [] and len(two.take("invoke")) == 1
    with refusal("operation-not-supported", "is not in running"):
        client.action(links("<link><name>spare-c1</name><reset/></link>"))

    listener = lab.client()
    listener.subscribe()
    events = [{"path": f"{path(name)}/flap", "content": {}} for name in "ab"]
    two.when("invoke", notify=events)
    client.action(links("<link><name>b</name><reset/></link>"))
    assert values(listener.event("links"), "link/name") == ["b"]
    assert lab.status("c2", "invalid-data") == "1"


def test_an_entry_without_an_owner_and_a_star_are_pointed_out(lab, client):
    Recorder(lab, "good", "--own", f"{LINK}[starts-with(name, 'eth1/')]", edits=[LINK])
    client.edit(links(link("eth1/1")), "candidate")
    assert "warning" not in backplane(lab, "commit", "--dry-run")
    Recorder(lab, "star", "--own", f"{LINK}[name='eth2/*']", edits=[LINK])
    advice = "write starts-with(name, 'eth2/')"
    assert advice in lab.log("server") and advice in lab.log("star")
    client.edit(links(*(link(f"eth2/{n}") for n in range(12))), "candidate")
    said = backplane(lab, "commit", "--dry-run")
    for words in (f"{path('eth2/0')} has no owner", "2 more entries", advice):
        assert words in said
    assert "eth1/1'] has no owner" not in said
    backplane(lab, "commit")
    wait_for(lambda: f"{path('eth2/0')} has no owner" in lab.log("server"))
    assert f"{LINK}[starts-with(name, 'eth1/')]" in backplane(lab, "status")


def test_a_card_that_takes_the_whole_list_owns_every_entry(lab, client):
    by_slot(lab, 1, edits=[LINK])
    Recorder(lab, "all", edits=["/wrapped:links"])
    client.edit(links(link("a", slot=9)), "candidate")
    assert "warning" not in backplane(lab, "commit", "--dry-run")


class Hardware:
    """What a card's commit callbacks on links and units add up to."""

    def __init__(self, card):
        self.card, self.links, self.units = card, {}, {}

    def read(self):
        for call in self.card.take("commit"):
            name = call["path"].split("'")[1]
            table, key = self.links, name
            if call["node"] == UNIT:
                table, key = self.units, (name, int(call["path"].split("'")[3]))
            assert call["current"] == table.get(key), call
            if call["op"] != "delete":
                table[key] = call["update"]
                continue
            del table[key]
            if table is self.links:
                self.units = {k: v for k, v in self.units.items() if k[0] != name}
        return set(self.links), set(self.units)


@pytest.mark.parametrize("seed", range(3))
def test_cards_hold_exactly_their_share_after_random_handovers(lab, client, seed):
    chance = random.Random(seed)
    shares = {
        (f"{LINK}[config/slot=1]",): lambda slot, index: slot == 1,
        (f"{LINK}[config/slot>=2]",): lambda slot, index: slot in (2, 3),
        (f"{LINK}[config/slot=1]/unit[index=0]", f"{LINK}[config/slot=2]/unit[index>0]"): (
            lambda slot, index: slot in (1, 2) and (index is None or (index == 0) == (slot == 1))
        ),
    }
    cards = {
        owns: Hardware(
            Recorder(lab, f"c{n}", *(f"--own={text}" for text in owns), edits=[LINK, UNIT])
        )
        for n, owns in enumerate(shares)
    }
    state = {}
    for _ in range(150):
        edits = []
        for name in chance.sample("abcd", chance.randint(1, 3)):
            slot = chance.choice([None, 1, 2, 3])
            indexes = set(chance.sample(range(3), chance.randint(0, 2)))
            units = [unit(index, note=chance.choice("xy")) for index in indexes]
            how = chance.choice(["merge", "merge", "merge", "replace", "remove"])
            edits.append(link(name, *units, slot=slot, attributes=f'nc:operation="{how}"'))
            old_slot, old_indexes = state.pop(name, (None, set()))
            if how == "merge":
                state[name] = (slot or old_slot, indexes | old_indexes)
            elif how == "replace":
                state[name] = (slot, indexes)
        client.edit(links(*edits))
        for owns, takes in shares.items():
            assert cards[owns].read() == (
                {name for name, (slot, _) in state.items() if takes(slot, None)},
                {(name, i) for name, (slot, all_) in state.items() for i in all_ if takes(slot, i)},
            ), edits
