"""Hooks, the edits that they add, and the order of all callbacks."""

import pytest

from support.client import values
from support.lab import refusal, wait_for
from support.recorder import Recorder
from support.zones import NET, RULE, ZONE, ZONES, at, net, rule, zone

HOOKS = [{"type": kind, "path": ZONE} for kind in ("set", "post-set", "transaction")]
COMMITTING = [
    "validate-complete",
    "apply",
    "apply-complete",
    "commit",
    "transaction-hook",
    "commit-complete",
    "complete",
]


@pytest.fixture
def admin(lab):
    return lab.server(modules=[ZONES])


def hooked(lab):
    agent = Recorder(lab, "hooked", edits=[ZONE], hooks=HOOKS, stages=True)
    order(agent)
    return agent


def order(agent):
    wait_for(lambda: agent.has_seen("complete"))
    return agent.names()


def test_the_order_of_callbacks_for_each_operation(lab, admin):
    agent = hooked(lab)
    admin.edit(net(zone("x")), "candidate")
    assert order(agent) == ["start", "set-hook", "validate", "post-set-hook", "complete"]
    admin.rpc("<validate><source><candidate/></source></validate>")
    assert order(agent) == ["start", "validate", "complete"]
    admin.rpc("<commit/>")
    assert order(agent) == ["start", "validate", *COMMITTING]
    admin.edit(net(zone("y")), options="<test-option>test-only</test-option>")
    assert order(agent) == ["start", "validate", "complete"]
    admin.edit(net(zone("y")))
    assert order(agent) == ["start", "set-hook", "validate", "post-set-hook", *COMMITTING]
    agent.when("apply-complete", once=True, fail="no")
    with refusal("operation-failed", "hooked"):
        admin.edit(net(zone("z")))
    assert order(agent)[-4:] == ["apply-complete", "rollback", "rollback-complete", "complete"]


def test_validate_callbacks_can_be_off_for_the_candidate(lab):
    admin = lab.server("--sil-validate-candidate=false", modules=[ZONES])
    agent = hooked(lab)
    admin.edit(net(zone("x")), "candidate")
    assert order(agent) == ["start", "set-hook", "post-set-hook", "complete"]


@pytest.mark.parametrize(
    "veto",
    [
        "start",
        "set-hook",
        "post-set-hook",
        "validate-complete",
        "transaction-hook",
        "commit-complete",
    ],
)
def test_any_hook_can_refuse_and_the_card_ends_where_it_began(lab, admin, veto):
    agent = hooked(lab)
    agent.when(veto, once=True, fail={"message": "not now", "tag": "resource-denied"})
    with refusal("resource-denied", "hooked", "not now"):
        admin.edit(net(zone("x")))
    assert values(admin.get_config(), "id") == []
    assert agent.commits() in ([], [("create", at("x")), ("delete", at("x"))])


@pytest.mark.parametrize("hook", ["set-hook", "post-set-hook"])
@pytest.mark.parametrize("target", ["running", "candidate"])
def test_added_edits_take_every_operation_and_reach_other_sub_agents(lab, admin, hook, target):
    admin.edit(net(*(zone(name, "<weight>9</weight>") for name in "abcd")))
    agent = hooked(lab)
    other = Recorder(lab, "other", edits=[ZONE])
    other.take()
    agent.when(
        hook,
        add=[
            {"path": NET + "/name", "value": "it's <named>"},
            {"path": at("a"), "operation": "delete"},
            {"path": at("gone"), "operation": "remove"},
            {"path": at("b"), "operation": "replace", "value": {"tag": ["t"]}},
            {"path": at("e"), "operation": "create", "value": {}},
            {
                "path": at("f"),
                "operation": "insert",
                "where": "before",
                "point": at("c"),
                "value": {},
            },
            {"path": at("d"), "operation": "move", "where": "first"},
        ],
    )
    admin.edit(net(zone("x")), target)
    admin.rpc("<commit/>")
    running = admin.get_config()
    assert (values(running, "id"), values(running, "weight")) == (list("dbfcxe"), ["9", "9"])
    assert values(running, "name") == ["it's <named>"]
    assert {call["path"][-3]: call["added"] for call in other.take("commit")} == {
        name: name != "x" for name in "abdefx"
    }
    assert [call["path"] for call in agent.take("set-hook", "post-set-hook")] == [at("x")] * 2


def test_an_added_edit_can_skip_its_callback_for_good(lab, admin):
    agent = hooked(lab)
    agent.when("set-hook", add=[{"path": at("quiet"), "value": {}, "skip": True}])
    admin.edit(net(zone("x")))
    assert values(admin.get_config(), "id") == ["x", "quiet"]
    lab.kill("server")
    lab.server(modules=[ZONES])
    lab.wait_state("hooked", "in-sync")
    assert agent.commits() == [("create", at("x"))]


@pytest.mark.parametrize(
    "hook, edit, tag, word",
    [
        (
            "set-hook",
            {"path": at("x") + "/weight", "value": 300},
            "invalid-value",
            "a hook of hooked",
        ),
        ("set-hook", {"path": at("no"), "operation": "delete"}, "data-missing", "a hook of hooked"),
        ("set-hook", {"path": NET + "/main", "value": "no"}, "data-missing", "refers to"),
        ("post-set-hook", {"path": NET + "/main", "value": "no"}, "data-missing", "refers to"),
        ("set-hook", {"path": NET + "/nothing", "value": 1}, "invalid-value", "nothing"),
        (
            "transaction-hook",
            {"path": NET + "/name", "value": "n"},
            "operation-failed",
            "only a Set",
        ),
        ("apply", {"path": NET + "/name", "value": "n"}, "operation-failed", "only a Set"),
    ],
)
def test_a_bad_added_edit_fails_the_transaction(lab, admin, hook, edit, tag, word):
    hooked(lab).when(hook, once=True, add=[edit])
    with refusal(tag, word):
        admin.edit(net(zone("x")))
    assert len(admin.get_config()) == 0
    admin.edit(net(zone("x")))


def test_a_node_hook_ignores_what_a_subtree_hook_sees_once(lab, admin):
    admin.edit(net(zone("x")))
    node = Recorder(lab, "node", hooks=[HOOKS[0]])
    subtree = Recorder(lab, "subtree", hooks=[{**HOOKS[0], "subtree": True}])
    assert [call["op"] for call in node.take("set-hook") + subtree.take("set-hook")] == ["load"] * 2
    admin.edit(net(zone("x", rule("r"), rule("s"))))
    assert node.take() == []
    assert [call["update"]["rule"] for call in subtree.take()] == [[{"name": "r"}, {"name": "s"}]]
    admin.edit(net(zone("x", "<weight>2</weight>")))
    assert [call["update"] for call in node.take()] == [{"id": "x", "weight": 2}]


def test_a_replay_adds_no_edits(lab, admin):
    admin.edit(net(zone("x")))
    agent = Recorder(lab, "a", hooks=HOOKS, edits=[RULE], start=False)
    agent.when("set-hook", add=[{"path": NET + "/name", "value": "n"}])
    assert agent.start().take("set-hook")[0]["context"]["replay"]
    assert values(admin.get_config(), "name") == []


def test_any_callback_reads_running_and_the_proposal(lab, admin):
    admin.edit(net(zone("x", "<weight>2</weight>")))
    agent = hooked(lab)
    agent.when({}, read=[[at("x") + "/weight", side] for side in ("running", "proposed")])
    admin.edit(net(zone("x", "<weight>3</weight>")))
    wait_for(lambda: agent.has_seen("complete"))
    assert [call["read"] for call in agent.take()] == [[2, 3]] * 10 + [[3, 3]]
