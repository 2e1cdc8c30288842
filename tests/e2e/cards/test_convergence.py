"""After any run of edits and refusals, what each sub-agent was told adds up to its share."""

import contextlib
import os
import random

import pytest
from lxml import etree

from support.client import RpcError
from support.recorder import Recorder
from support.zones import NET, RULE, ZONE, ZONES, at, net, rule, zone

STEPS = int(os.environ.get("BACKPLANE_STEPS", 250))
SEEDS = int(os.environ.get("BACKPLANE_SEEDS", 3))
REPORT_ALL = (
    '<with-defaults xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-with-defaults">'
    "report-all</with-defaults>"
)
KEYS = {"zone": "id", "rule": "name"}
LEAFS = [
    ZONE + "/" + name
    for name in (
        "weight",
        "tag",
        "limits/rate",
        "limits/packets",
        "limits/bytes",
        "rule/verdict",
        "rule/reason",
    )
]
# Each has its registration, the nodes that this makes callbacks of, and the zones that it owns.
AGENTS = {
    "nested": ([ZONE, RULE], [ZONE, RULE], None),
    "whole": ([{"path": NET, "style": 2}], [NET], "abd"),
    "leafy": ([{"path": ZONE, "style": 1}], [ZONE, RULE, ZONE + "/limits", *LEAFS], "acd"),
    "gapped": ([NET, RULE, ZONE + "/limits"], [NET, RULE, ZONE + "/limits"], None),
    "inner": ([{"path": RULE, "style": 2}], [RULE], "b"),
}


def plain(value):
    if isinstance(value, dict):
        return {name: plain(item) for name, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list) else str(value)


def list_of(path):
    return path.rsplit("[", 1)[0] if path.endswith("]") else path


class Record:
    """What a card would hold if it did as its commit callbacks say."""

    def __init__(self):
        self.lists = {}

    def follow(self, call):
        path = call["path"]
        entries = self.lists.setdefault(list_of(path), [])
        known = [entry[0] for entry in entries]
        index = known.index(path) if path in known else len(entries)
        if call["op"] != "load":
            assert (path in known) == (call["op"] != "create") or not path.endswith("]"), call
            assert path not in known or entries[index][1] == plain(call["current"]), call
        del entries[index : index + 1]
        if call["op"] == "delete":
            self.lists = {k: v for k, v in self.lists.items() if not k.startswith(path + "/")}
            return
        if call["where"] == "after":
            index = [entry[0] for entry in entries].index(call["after"]) + 1
        index = {"first": 0, "last": len(entries)}.get(call["where"], index)
        if call["update"] != {}:
            entries.insert(index, (path, plain(call["update"])))

    def content(self):
        return {name: entries for name, entries in self.lists.items() if entries}


def share_of(running, callbacks, owned):
    lists = {}

    def visit(element, path, node):
        """Returns the value that the nearest callback above would see."""
        value = element.text if len(element) == 0 else {}
        slot = lists.setdefault(list_of(path), []) if node in callbacks else []
        for child in element:
            name = etree.QName(child).localname
            key = child[0].text if name in KEYS else child.text
            if name == "zone" and owned and key not in owned:
                continue
            step = f"[{KEYS.get(name, '.')}='{key}']" if name in (*KEYS, "tag") else ""
            inner = visit(child, f"{path}/{name}{step}", f"{node}/{name}")
            if inner and step:
                value.setdefault(name, []).append(inner)
            elif inner:
                value[name] = inner
        if value:
            slot.append((path, value))
        return None if node in callbacks else value

    for top in running.findall("{*}net"):
        visit(top, NET, NET)
    return {name: entries for name, entries in lists.items() if entries}


def random_edit(rng):
    def attributes(anchor=None):
        text = rng.choice([""] * 6 + [f'nc:operation="{op}"' for op in ("remove", "replace")])
        where = rng.choice([None] * 4 + ["first", "last", "before", "after"]) if anchor else None
        return f'{text} yang:insert="{where}" {anchor}' if where else text

    def some(*makers):
        return [make() for make in makers if rng.random() < 0.45]

    def leaf(name, choices):
        return lambda: f"<{name} {attributes()}>{rng.choice(choices)}</{name}>"

    def tag():
        anchor = f'yang:value="{rng.choice("tuv")}"'
        return f"<tag {attributes(anchor)}>{rng.choice('tuv')}</tag>"

    def limits():
        inner = some(leaf("rate", "12"), leaf(rng.choice(["packets", "bytes"]), "12"))
        return f"<limits {attributes()}>{''.join(inner)}</limits>"

    def a_rule():
        anchor = f"yang:key=\"[name='{rng.choice('pqr')}']\""
        return rule(
            rng.choice("pqr"),
            *some(leaf("verdict", ["drop", "pass"])),
            attributes=attributes(anchor),
        )

    def a_zone():
        anchor = f"yang:key=\"[id='{rng.choice('abcd')}']\""
        return zone(
            rng.choice("abcd"),
            *some(leaf("weight", "123"), tag, tag, limits, a_rule, a_rule),
            attributes=attributes(anchor),
        )

    config = net(*some(leaf("name", "mn"), a_zone, a_zone), a_zone())
    whole = rng.choice([""] * 30 + [' nc:operation="replace"', ' nc:operation="remove"'])
    return config.replace(">", whole + ">", 1)


@pytest.mark.parametrize("seed", range(SEEDS))
def test_every_sub_agent_follows_running(lab, seed):
    rng = random.Random(seed)
    admin = lab.server(modules=[ZONES])
    agents = {
        name: Recorder(
            lab, name, *[word for z in owned or "" for word in ("--own", at(z))], edits=edits
        )
        for name, (edits, _, owned) in AGENTS.items()
    }
    records = {name: Record() for name in AGENTS}
    outcomes = {"accepted": 0, "injected": 0, "invalid": 0}
    for step in range(STEPS):
        victim = rng.choice(list(agents.values()))
        if rng.random() < 0.4:
            on = {
                "call": rng.choice(["validate", "apply", "commit", "commit"]),
                "context": {"reverse": False, "target": "running"},
            }
            on.update(rng.choice([{}, {"op": "create"}, {"op": "merge"}, {"node": RULE}]))
            victim.when(on, once=True, fail="injected")
        try:
            if rng.random() < 0.3:
                for _ in range(3):
                    with contextlib.suppress(RpcError):
                        admin.edit(random_edit(rng), "candidate")
                admin.rpc("<commit/>")
            else:
                admin.edit(random_edit(rng))
            outcomes["accepted"] += 1
        except RpcError as error:
            assert len(error.errors) == 1
            outcomes["injected" if "injected" in error.message else "invalid"] += 1
        victim.clear_rules()
        running = admin.get_config(options=REPORT_ALL)
        for name, (_, callbacks, owned) in AGENTS.items():
            for call in agents[name].take("commit"):
                if "failed" not in call:
                    records[name].follow(call)
            assert records[name].content() == share_of(running, callbacks, owned), (step, name)
    assert min(outcomes.values()) > STEPS // 25, outcomes
    assert {lab.status(name, "replays") for name in AGENTS} == {"1"}
