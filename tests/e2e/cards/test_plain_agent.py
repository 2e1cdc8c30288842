"""Every message of yumaworks-sil-sa, with a sub-agent that uses none of our additions."""

import pytest

from support.client import edit_config, values
from support.lab import MODELS, USER, refusal
from support.plain_agent import PlainAgent, failure
from support.recorder import Recorder
from support.zones import DELETE, NS, ZONE, ZONES, net, zone

EDITS = "<edit2-path>/z:net/z:zone</edit2-path>"
OURS = 'xmlns="urn:backplane:subsystems"'


@pytest.fixture
def admin(lab):
    session = lab.server("--modpath", MODELS, modules=[ZONES])
    session.edit(net(zone("x")))
    return session


@pytest.fixture
def agent(lab, admin):
    return PlainAgent(lab, "plain").join("zones", EDITS)


def test_it_is_replayed_and_takes_part_in_a_commit(admin, agent):
    assert (values(agent.config, "module"), values(agent.config, "agt_subsys_timeout")) == (
        ["zones"],
        ["30"],
    )
    assert [values(agent.replayed, leaf) for leaf in ("load-config", "operation", "keys/id")] == [
        ["true"],
        ["load"],
        ["x"],
    ]
    admin.start(edit_config(net(zone("x", "<weight>7</weight>"))))
    start = agent.transact()
    admin.reply()
    assert [values(start, leaf) for leaf in ("user-id", "target", "edit/path")] == [
        [USER],
        ["running"],
        ["/z:net/z:zone"],
    ]
    assert values(start, "child-edit/curval/weight") + values(
        start, "child-edit/newval/weight"
    ) == ["1", "7"]


def test_its_refusal_names_the_edit(admin, agent):
    admin.start(edit_config(net(zone("y"), zone("z"))))
    agent.expect("start-transaction")
    agent.answer(failure(257, "<error-message>taken</error-message><error-index>2</error-index>"))
    with refusal("in-use", "plain", "taken") as errors:
        admin.reply()
    assert errors[0].path == "/z:net/z:zone[z:id='z']"
    assert values(admin.get_config(), "id") == ["x"]


@pytest.mark.parametrize("phases", [0, 1, 2])
def test_it_is_taken_back_from_where_it_stands(lab, admin, agent, phases):
    Recorder(lab, "other", edits=[ZONE]).when(["validate", "apply", "commit"][phases], fail="no")
    admin.start(edit_config(net(zone("x", attributes=DELETE))))
    agent.accept("start-transaction")
    for _ in range(phases):
        agent.accept("continue-transaction")
    if phases == 0:
        agent.expect("cancel-transaction")
    elif phases == 1:
        assert values(agent.accept("continue-transaction"), "phase") == ["rollback"]
    else:
        reverse = agent.accept("start-transaction")
        assert values(reverse, "reverse-edit") + values(reverse, "operation") == ["true", "create"]
    with refusal("operation-failed", "other"):
        admin.reply()


def test_it_answers_an_rpc_and_an_action_and_notifies(lab, admin):
    agent = PlainAgent(lab, "plain")
    agent.register("zones", "<rpc-name>census</rpc-name><stream-callback/>")
    agent.join("zones", f"<action-path>{ZONE}/flush</action-path>")
    admin.start(f"<census {NS}><about>ports</about></census>")
    assert values(agent.expect("rpc-request"), "rpc-input/about") == ["ports"]
    agent.respond("rpc-response", f"<rpc-output><who {NS}>me</who></rpc-output>")
    assert values(admin.reply(), "who") == ["me"]
    admin.start(
        f'<action xmlns="urn:ietf:params:xml:ns:yang:1">{net(zone("x", "<flush/>"))}</action>'
    )
    assert [leaf.text for leaf in agent.expect("action-request").iter("{*}id", "{*}depth")] == [
        "x",
        "3",
    ]
    agent.respond("action-response", f"<action-output><flushed {NS}>2</flushed></action-output>")
    assert values(admin.reply(), "flushed") == ["2"]
    admin.subscribe()
    assert [leaf.text for leaf in agent.expect("stream-callback-event")] == [
        "NETCONF",
        "active",
        "zones",
    ]
    agent.event(
        "<notification><module-name>zones</module-name><event-name>alarm</event-name>"
        f"<event-time>2026-01-01T00:00:00Z</event-time><parms><text {NS}>hot</text></parms>"
        "</notification>"
    )
    assert values(admin.event("alarm"), "text") == ["hot"]


def test_its_hooks_run_read_and_add_edits(lab, admin, agent):
    hook = f"<sethook-list><hook-path>{ZONE}</hook-path></sethook-list>"
    agent.register("zones", hook, "<transaction-start/><transaction-complete/><commit-complete/>")
    admin.start(edit_config(net(zone("y"))))
    assert values(agent.accept("trans-start-hook"), "isrunning") == ["true"]
    assert values(agent.expect("start-transaction"), "hook-type") == ["set-hook"]
    waiting = agent.number, agent.transaction
    read = f"<hook-get-request><path>{ZONE}</path><isrunning>false</isrunning></hook-get-request>"
    assert values(agent.request(read, "hook-get-response"), "zone/id") == ["x", "y"]
    agent.number, agent.transaction = waiting
    agent.respond(
        "transaction-response",
        f"<added-edit><path>/z:net/z:name</path><edit><name {NS}>added</name></edit></added-edit>",
    )
    agent.transact()
    assert values(agent.accept("commit-completeness-hook"), "commit-type") == ["normal"]
    agent.expect("trans-complete-hook")
    admin.reply()
    assert values(admin.get_config(), "name") == ["added"]


def test_it_hears_of_loading_and_of_the_end(lab, admin, agent):
    admin.rpc(f"<load-bundle {OURS}><bundle>extra</bundle></load-bundle>")
    assert values(agent.expect("load-event"), "bundle") == ["extra"]
    agent.event(
        "<bundle-load-event><bundle>extra</bundle><bundle-module>encoder</bundle-module>"
        "</bundle-load-event>"
    )
    assert values(agent.expect("load-event"), "module") == ["encoder"]
    admin.rpc(f"<unload-bundle {OURS}><bundle>extra</bundle></unload-bundle>")
    assert values(agent.expect("load-event"), "load") == ["false"]
    assert lab.stop("server") == 0
    agent.expect("shutdown-event")


def test_an_unknown_path_is_refused_by_name(lab, admin):
    error = PlainAgent(lab, "plain").register("zones", "<path>/z:net/z:moat</path>", answer="error")
    assert "moat" in values(error, "error-message")[0]
    admin.edit(net(zone("y")))


def test_a_repeated_or_late_answer_is_not_taken_for_the_next(admin, agent):
    admin.start(edit_config(net(zone("y"))))
    agent.accept("start-transaction")
    stale = agent.number
    agent.expect("continue-transaction")
    agent.answer(number=stale)
    agent.answer(failure(274))
    with refusal("operation-failed", "apply"):
        admin.reply()
    admin.start(edit_config(net(zone("z"))))
    agent.answer(failure(274), number=stale)
    agent.transact()
    admin.reply()
    assert values(admin.get_config(), "id") == ["x", "z"]


@pytest.mark.parametrize("frame", [b"", b"\xff\xfe<", b"<ycontrol/>"])
def test_a_malformed_answer_fails_the_commit_and_ends_in_replay(lab, admin, agent, frame):
    admin.start(edit_config(net(zone("y"))))
    agent.expect("start-transaction")
    agent.socket.send(frame)
    with refusal("operation-failed", "plain", "malformed"):
        admin.reply()
    agent.expect("error")
    assert values(agent.accept("continue-transaction"), "phase") == ["rollback"]
    assert values(agent.transact(), "keys/id") == ["x"]
    lab.wait_state("plain", "in-sync")
