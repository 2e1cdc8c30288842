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
