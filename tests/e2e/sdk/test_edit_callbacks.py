"""Which edit callbacks run, with what, and in which order."""

import pytest

from support.client import edit_config, values
from support.lab import MODELS, USER, ncclient, refusal, ssh_flags, wait_for
from support.recorder import Recorder
from support.zones import DELETE, NET, NS, REPLACE, RULE, ZONE, ZONES, at, net, rule, zone

RANKED = ["/ranked:top" + name for name in ("", "/first", "/second", "/third", "/fourth")]
FULL_TOP = (
    '<top xmlns="urn:test:ranked"><fourth><v>1</v></fourth><third><v>1</v></third>'
    "<second><n>1</n></second><first><n>1</n></first><own>5</own></top>"
)


@pytest.fixture
def admin(lab):
    return lab.server(modules=[ZONES])


def short(commits):
    return [(op, path.split("/")[-1].split(":")[-1]) for op, path in commits]


def test_edit1_calls_each_changed_node(lab, admin):
    agent = Recorder(lab, "a", edits=[{"path": ZONE, "style": 1}])
    admin.edit(net(zone("x", "<tag>t</tag>")))
    assert short(agent.commits()) == [
        ("create", "zone[id='x']"),
        ("create", "weight"),
        ("create", "tag[.='t']"),
    ]
    admin.edit(net(zone("x", "<weight>4</weight>")))
    [call] = agent.take("commit")
    assert (call["op"], call["current"], call["update"]) == ("merge", 1, 4)


def test_edit2_gathers_leaf_changes_with_deletes_first(lab, admin):
    agent = Recorder(lab, "a", edits=[{"path": ZONE, "style": 2}])
    admin.edit(net(zone("x", "<tag>old</tag>")))
    admin.edit(net(zone("x", f"<weight>4</weight><tag>new</tag><tag {DELETE}>old</tag>")))
    assert agent.take("commit")[1]["children"] == [
        ["delete", "tag", "old", None],
        ["merge", "weight", 1, 4],
        ["create", "tag", None, "new"],
    ]


def test_edit3_gives_the_result_down_to_the_next_callback(lab, admin):
    agent = Recorder(lab, "a", edits=[ZONE, RULE])
    admin.edit(net(zone("x", "<tag>t</tag>", rule("r"))))
    admin.edit(net(zone("x", "<weight>4</weight>")))
    call = agent.take("commit")[2]
    assert call["current"] == {"id": "x", "weight": 1, "tag": ["t"]}
    assert call["update"] == {"id": "x", "weight": 4, "tag": ["t"]}
    assert call["written"] == {"id": "x", "weight": 4}


def test_the_first_write_into_a_container_is_a_merge(lab, admin):
    agent = Recorder(lab, "a", edits=[ZONE + "/limits"])
    admin.edit(net(zone("x")))
    admin.edit(net(zone("x", "<limits><rate>1</rate></limits>")))
    admin.edit(net(zone("x", f"<limits {DELETE}/>")))
    assert short(agent.commits()) == [("merge", "limits"), ("delete", "limits")]


def test_inserts_and_moves_name_the_entry_in_front(lab, admin):
    agent = Recorder(lab, "a", edits=[ZONE])
    admin.edit(net(zone("x"), zone("y"), zone("z")))
    agent.take()
    admin.edit(net(zone("z", attributes='yang:insert="before" yang:key="[id=\'y\']"')))
    admin.edit(net(zone("w", attributes='yang:insert="first"')))
    assert [(c["where"], c["after"], c["moved"]) for c in agent.take("commit")] == [
        ("after", at("x"), True),
        ("first", "", False),
    ]


def test_every_callback_knows_who_asks_and_the_slot_carries_over(lab):
    flags, port, key = ssh_flags(lab, USER)
    lab.server(*flags, modules=[ZONES])
    agent = Recorder(lab, "a", edits=[ZONE])
    with ncclient(lab, port, key) as session:
        session.edit_config(target="running", config=f"<config>{net(zone('x'))}</config>")
    calls = agent.take("validate", "apply", "commit")
    assert [call.get("slot") for call in calls] == [None, "validate", "apply"]
    assert {
        (c["context"]["user"], c["context"]["address"], c["context"]["target"]) for c in calls
    } == {(USER, "127.0.0.1", "running")}
    assert len({call["context"]["id"] for call in calls}) == 1


def test_a_failed_commit_reverses_what_committed_and_rolls_back_the_rest(lab, admin):
    agent = Recorder(lab, "a", edits=[ZONE])
    agent.when({"call": "commit", "path": at("y")}, once=True, fail="no")
    with refusal("operation-failed"):
        admin.edit(net(zone("x"), zone("y"), zone("z")))
    assert [(c["call"], c["op"], c["path"][-3]) for c in agent.take("commit", "rollback")] == [
        ("commit", "create", "x"),
        ("commit", "create", "y"),
        ("rollback", "create", "z"),
        ("rollback", "create", "y"),
        ("commit", "delete", "x"),
    ]


def test_without_a_rollback_callback_apply_gets_the_reverse(lab, admin):
    agent = Recorder(lab, "a", edits=[{"path": ZONE, "rollback": False}])
    Recorder(lab, "b", edits=[ZONE]).when("apply", fail="no")
    with refusal("operation-failed"):
        admin.edit(net(zone("x")))
    assert [(c["op"], c["context"]["reverse"]) for c in agent.take("apply", "commit")] == [
        ("create", False),
        ("delete", True),
    ]


def test_one_callback_sees_the_whole_change_across_modules(lab):
    admin = lab.server(modules=[ZONES, MODELS / "ranked.yang"])
    agent = Recorder(lab, "a", edits=[ZONE], change=[RANKED[0]])
    agent.take()
    admin.edit(net(zone("x")) + FULL_TOP)
    calls = agent.take()
    assert [call["call"] for call in calls] == [
        name for phase in ("validate", "apply", "commit") for name in (phase, "change-" + phase)
    ]
    assert calls[-1]["edits"] == [["create", at("x")], ["merge", "/ranked:top"]]


def ranked_server(lab, *flags):
    return lab.server(
        "--annotation", MODELS / "ranked-priorities.yang", *flags, modules=[MODELS / "ranked.yang"]
    )


@pytest.mark.parametrize("reverse", [False, True])
def test_a_replace_runs_deletes_first_by_priority(lab, reverse):
    admin = ranked_server(lab, f"--sil-prio-reverse-for-deletes={str(reverse).lower()}")
    assert not any("ranked-priorities" in capability for capability in admin.capabilities)
    admin.edit(FULL_TOP)
    agent = Recorder(lab, "a", edits=RANKED)
    assert [call["priority"] for call in agent.take("commit")] == [170, 170, 180, 210, 220]
    admin.edit(f'<top xmlns="urn:test:ranked" {REPLACE}><first><n>2</n></first></top>')
    deletes = [("delete", name) for name in ("first[n='1']", "second[n='1']", "third", "fourth")]
    assert short(agent.commits()) == [
        ("replace", "top"),
        *deletes[:: -1 if reverse else 1],
        ("create", "first[n='2']"),
    ]


def test_sub_agents_go_in_waves_and_equals_go_together(lab):
    admin = ranked_server(lab)
    late = Recorder(lab, "a-late", edits=[RANKED[4]])
    early = [Recorder(lab, name, edits=[RANKED[1]]) for name in ("b-early", "c-early")]
    for agent in early:
        agent.when("apply", until=str(lab.folder / "go"))
    admin.start(edit_config(FULL_TOP))
    wait_for(lambda: all(agent.has_seen("apply") for agent in early))
    assert late.has_seen("validate") and not late.has_seen("apply")
    (lab.folder / "go").touch()
    admin.reply()
    assert late.has_seen("commit")


def test_children_are_deleted_first_one_level_per_marking(lab, admin):
    admin.edit(f"<tower {NS}><floor><n>1</n><room><n>2</n></room></floor></tower>")
    agent = Recorder(
        lab, "a", edits=["/zones:tower", "/zones:tower/floor", "/zones:tower/floor/room"]
    )
    agent.take()
    admin.edit(f"<tower {NS} {DELETE}/>")
    assert short(agent.commits()) == [("delete", "floor[n='1']"), ("delete", "tower")]


def test_forced_replays_call_unchanged_siblings(lab, admin):
    items = "<item><n>1</n><v>1</v></item><item><n>2</n><v>%d</v></item>"
    admin.edit(
        f"<pair {NS}><left><v>1</v></left><right><v>1</v></right></pair><set {NS}>{items % 1}</set>"
    )
    agent = Recorder(lab, "a", edits=["/zones:pair/left", "/zones:pair/right", "/zones:set/item"])
    agent.take()
    admin.edit(f"<pair {NS}><left><v>2</v></left></pair>")
    assert short(agent.commits()) == [("merge", "left"), ("merge", "right")]
    admin.edit(f"<set {NS}>{items % 2}</set>")
    assert short(agent.commits()) == [("merge", "item[n='2']")]
    admin.edit(f"<set {NS} {REPLACE}>{items % 3}</set>")
    assert sorted(short(agent.commits())) == [
        ("replace", "item[n='1']"),
        ("replace", "item[n='2']"),
    ]


def test_a_leafref_can_be_exempt_also_after_a_restart(lab, admin):
    with refusal("data-missing"):
        admin.edit(net("<main>nowhere</main>"))
    Recorder(lab, "a", skip_leafrefs=[NET + "/main"])
    admin.edit(net("<main>nowhere</main>"))
    lab.kill("a")
    lab.kill("server")
    admin = lab.server(modules=[ZONES])
    admin.edit(net(zone("x")))
    assert values(admin.get_config(), "main") == ["nowhere"]


def test_the_create_and_delete_flows_through_the_candidate(lab):
    admin = lab.server(modules=[MODELS / "encoder.yang"])
    agent = Recorder(lab, "a", edits=[{"path": "/encoder:unit", "style": 1}])

    def flow(attributes, content, operation, *nodes):
        agent.take()
        admin.edit(f'<unit xmlns="urn:test:encoder" {attributes}>{content}</unit>', "candidate")
        admin.rpc("<commit/>")
        steps = [
            ("validate", "candidate"),
            ("validate", "running"),
            ("apply", "running"),
            ("commit", "running"),
        ]
        assert [
            (c["call"], c["context"]["target"], c["op"], c["node"].split("/")[-1])
            for c in agent.take()
        ] == [(*step, operation, node) for step in steps for node in nodes]

    create = 'nc:operation="create"'
    connection = "<connection %s><id>1</id><bitrate>9</bitrate></connection>"
    flow(create, "", "create", "encoder:unit")
    flow("", f"<profile {create}><id>1</id></profile>", "create", "profile")
    flow(
        "", f"<profile><id>1</id>{connection % create}</profile>", "create", "connection", "bitrate"
    )
    flow("", f"<profile><id>1</id>{connection % DELETE}</profile>", "delete", "connection")
    flow(
        "",
        f"<profile><id>2</id>{connection % ''}</profile>",
        "create",
        "profile",
        "connection",
        "bitrate",
    )
    flow("", f"<profile {DELETE}><id>2</id></profile>", "delete", "profile")
    flow(DELETE, "", "delete", "encoder:unit")
