"""RPCs, actions and notifications in SIL code, and modules loaded at run time."""

import shutil

import pytest

from support.client import values
from support.lab import BUILD, MODELS, refusal, wait_for
from support.recorder import LIBRARY, Recorder
from support.zones import NS, ZONE, ZONES, at, net, zone

CENSUS = f"<census {NS}><about>ports</about></census>"
OURS = 'xmlns="urn:backplane:subsystems"'


@pytest.fixture
def admin(lab):
    session = lab.server(modules=[ZONES])
    session.edit(net(zone("x"), zone("y")))
    return session


def test_an_rpc_goes_to_all_who_registered_it_in_three_steps(lab, admin):
    with refusal("operation-not-supported", "census"):
        admin.rpc(CENSUS)
    agents = [Recorder(lab, name, calls=["/zones:census"]) for name in ("a", "b")]
    for agent in agents:
        agent.when("invoke", data={"who": [agent.name]})
        agent.when("post-reply", until=str(lab.folder / "replied"))
        agent.take()
    assert values(admin.rpc(CENSUS), "who") == ["a", "b"]
    (lab.folder / "replied").touch()
    wait_for(lambda: agents[1].has_seen("post-reply"))
    assert [(call["call"], call["input"]) for call in agents[1].take()] == [
        (step, {"about": "ports"}) for step in ("check", "invoke", "post-reply")
    ]
    agents[1].when("check", fail={"message": "no", "tag": "in-use"})
    with refusal("in-use", "b refused census"):
        admin.rpc(CENSUS)
    assert agents[1].names() == ["check"]


def test_input_and_output_are_checked(lab, admin):
    agent = Recorder(lab, "a", "--own", at("x"), calls=[ZONE + "/flush", "/zones:census"])
    with refusal("missing-element", "about"):
        admin.rpc(f"<census {NS}/>")
    with refusal("invalid-value"):
        admin.action(net(zone("x", "<flush><depth>10</depth></flush>")))
    with refusal("operation-not-supported"):
        admin.action(net(zone("y", "<flush/>")))
    assert agent.take("check") == []
    for output in ({}, {"flushed": "many"}):
        agent.when("invoke", once=True, data=output)
        with refusal("operation-failed", "output from a"):
            admin.action(net(zone("x", "<flush/>")))
    agent.when("invoke", data={"flushed": 4})
    assert values(admin.action(net(zone("x", "<flush/>"))), "flushed") == ["4"]
    assert agent.take("invoke")[-1]["input"] == {"depth": 3}


def test_notifications_from_another_thread_reach_their_stream(lab, admin):
    agent = Recorder(lab, "a", calls=["/zones:census"], streams=["security"])
    everything, security = lab.client(), lab.client()
    everything.subscribe()
    security.subscribe("<stream>security</stream>")
    agent.when(
        "invoke",
        notify=[
            {"path": "/zones:alarm", "content": {"level": "high"}, "stream": "security"},
            {"path": "/zones:alarm", "content": {"text": "<&>"}},
            {"path": at("x") + "/breach", "content": {"count": 2}, "stream": "security"},
        ],
    )
    admin.rpc(CENSUS)
    nested = security.event()
    assert (values(nested, "zone/id"), values(nested, "breach/count")) == (["x"], ["2"])
    assert values(everything.event("alarm"), "text") == ["<&>"]
    assert lab.status("a", "invalid-data") == "1"


def test_a_stream_callback_hears_the_first_and_the_last_subscriber(lab, admin):
    agent = Recorder(lab, "a", streams=["security"])
    listeners = [lab.client(), lab.client()]
    for listener in listeners:
        listener.subscribe("<stream>security</stream>")
    for listener in listeners:
        listener.rpc("<close-session/>")
    wait_for(
        lambda: [call["active"] for call in agent.peek() if call["call"] == "stream"], [True, False]
    )


def test_the_life_cycle_runs_init_then_init2_then_cleanup(lab, admin):
    agent = Recorder(lab, "a")
    assert lab.stop("a") == 0
    assert agent.names() == ["init", "replay-begin", "replay-end", "ready", "cleanup"]


def test_the_server_hosts_the_same_library(lab):
    agent = Recorder(lab, "local", edits=[ZONE], start=False)
    admin = lab.server("--library", LIBRARY, modules=[ZONES], env=agent.env)
    admin.edit(net(zone("x")))
    assert agent.commits() == [("create", at("x"))]
    assert lab.stop("server") == 0
    assert agent.names() == ["cleanup"]
    assert "libabsent.so was not found" in lab.failed_server("--library", "absent", modules=[ZONES])


def test_a_loaded_module_gets_its_library_and_outlives_a_restart(lab):
    shutil.copy(LIBRARY, lab.folder / "libzones.so")
    flags = ("--modpath", MODELS)
    admin = lab.server(*flags)
    agent = Recorder(lab, "a", edits=[ZONE], start=False)
    lab.agent("a", "--runpath", lab.folder, env=agent.env)
    with refusal("operation-failed", "not found"):
        admin.rpc(f"<load {OURS}><module>absent</module></load>")
    admin.rpc(f"<load {OURS}><module>zones</module></load>")
    admin.edit(net(zone("x")))
    assert agent.commits() == [("create", at("x"))]

    lab.kill("server")
    admin = lab.server(*flags)
    lab.wait_state("a", "in-sync")
    assert values(admin.get_config(), "id") == ["x"]
    unload = f"<unload {OURS}><module>zones</module></unload>"
    admin.edit(net(zone("y")), "candidate")
    with refusal("in-use", "candidate"):
        admin.rpc(unload)
    admin.rpc("<discard-changes/>")
    admin.rpc("<lock><target><running/></target></lock>")
    with refusal("in-use", "locked"):
        admin.rpc(unload)
    admin.rpc("<unlock><target><running/></target></unlock>")
    agent.take()
    admin.rpc(unload)
    assert [(c["call"], c.get("op")) for c in agent.take()][-2:] == [
        ("commit", "delete"),
        ("cleanup", None),
    ]
    lab.kill("server")
    assert not any("zones" in capability for capability in lab.server(*flags).capabilities)


def test_an_imported_module_stays_and_loading_needs_a_right(lab):
    admin = lab.server()
    for module in ("ietf-interfaces", "ietf-ip"):
        assert values(admin.rpc(f"<load {OURS}><module>{module}</module></load>"), "mod-revision")
    with refusal("in-use", "imports ietf-interfaces"):
        admin.rpc(f"<unload {OURS}><module>ietf-interfaces</module></unload>")
    lab.kill("server")
    with refusal("access-denied"):
        lab.server(superuser=None).rpc(f"<load {OURS}><module>toaster</module></load>")


def test_a_bundle_brings_its_modules(lab):
    admin = lab.server("--modpath", MODELS)
    lab.agent("a", "--runpath", BUILD / "lib" / "test")
    with refusal("operation-failed", "no sub-agent has it"):
        admin.rpc(f"<load-bundle {OURS}><bundle>absent</bundle></load-bundle>")
    admin.rpc(f"<load-bundle {OURS}><bundle>duo</bundle></load-bundle>")
    for restart in (False, True):
        if restart:
            lab.kill("server")
            admin = lab.server("--modpath", MODELS)
            lab.wait_state("a", "in-sync")
        for config in (net(zone("x")), '<unit xmlns="urn:test:encoder"/>'):
            with refusal("operation-failed", "the bundle is here"):
                admin.edit(config)
    admin.rpc(f"<unload-bundle {OURS}><bundle>duo</bundle></unload-bundle>")
    with refusal("unknown-namespace"):
        admin.edit(net(zone("x")))
