"""Callbacks run across cards in the order that one card with all of them would get."""

import contextlib
import random

import pytest

from support.client import RpcError
from support.recorder import Recorder

LISTS = ("link", "address", "route")
MODULE = """module stack { namespace "urn:stack"; prefix s;
  import yumaworks-extensions { prefix ywx; } %s }""" % "".join(
    f"list {name} {{ ywx:sil-priority {10 * rank}; key n; leaf n {{ type uint8; }} }}"
    for rank, name in enumerate(LISTS, 1)
)

NESTED = """module nest { namespace "urn:nest"; prefix n;
  import yumaworks-extensions { prefix ywx; } import yuma-ncx { prefix ncx; }
  grouping n { leaf n { type uint8; } leaf note { type string; } }
  list route { ywx:sil-priority 20; key n; uses n; }
  list link { ywx:sil-priority 10; ncx:sil-delete-children-first; key n; uses n;
    list unit { ywx:sil-priority 30; ncx:sil-delete-children-first; key n; uses n;
      list flag { key n; uses n; } } } }"""


def steps(*agents):
    calls = [call for agent in agents for call in agent.take("apply", "commit", "rollback")]
    calls.sort(key=lambda call: call["at"])
    return [(call["call"], call["op"], call["path"]) for call in calls]


@pytest.mark.parametrize("reverse", ["true", "false"])
@pytest.mark.parametrize("rollback", [True, False])
def test_random_changes_and_their_undo_keep_one_order(lab, reverse, rollback):
    (lab.folder / "stack.yang").write_text(MODULE)
    admin = lab.server(
        f"--sil-prio-reverse-for-deletes={reverse}", modules=[lab.folder / "stack.yang"]
    )

    def host(name, *lists):
        return Recorder(
            lab, name, edits=[{"path": f"/stack:{one}", "rollback": rollback} for one in lists]
        )

    whole = host("whole", *LISTS)
    parts = [host("routes", "route"), host("rest", "link"), host("addresses", "address")]
    rng, present, refusals = random.Random(4), set(), 0
    for _ in range(60):
        chosen = rng.sample([(name, n) for name in LISTS for n in (1, 2)], rng.randint(2, 6))
        failing = {"call": rng.choice(["apply", "commit"]), "context": {"reverse": False}}
        failing["path"] = "/stack:%s[n='%d']" % chosen[0] if rng.random() < 0.5 else "none"
        for agent in (whole, *parts):
            agent.clear_rules()
            agent.when(failing, fail="no")
        refusals += 1
        with contextlib.suppress(RpcError):
            admin.edit(
                "".join(
                    f'<{name} xmlns="urn:stack" nc:operation='
                    f'"{"delete" if (name, n) in present else "create"}"><n>{n}</n></{name}>'
                    for name, n in chosen
                )
            )
            present ^= set(chosen)
            refusals -= 1
        assert steps(*parts) == steps(whole)
    assert 10 < refusals < 50


def test_nested_callbacks_on_other_cards_keep_their_place(lab):
    (lab.folder / "nest.yang").write_text(NESTED)
    admin = lab.server(modules=[lab.folder / "nest.yang"])
    paths = ["/nest:route", "/nest:link/unit/flag", "/nest:link/unit", "/nest:link"]
    whole = Recorder(lab, "whole", edits=paths)
    parts = [Recorder(lab, f"part{n}", edits=[path]) for n, path in enumerate(paths)]
    unit = "<unit><n>1</n><flag><n>%d</n></flag><note>%s</note></unit>"
    for operation, content in (
        ("create", unit % (1, "a")),
        ("replace", "<note>b</note>" + unit % (2, "b")),
        ("delete", ""),
    ):
        attributes = f'xmlns="urn:nest" nc:operation="{operation}"'
        admin.edit(
            f"<link {attributes}><n>1</n>{content}</link><route {attributes}><n>1</n></route>"
        )
        assert steps(*parts) == steps(whole)
