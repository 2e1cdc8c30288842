"""The main job: transactions over several cards, and replay."""

import subprocess

import pytest
from lxml import etree
from ncclient.operations import RPCError

from support.chassis import card, card_state, chassis, inject_fault, port, set_mtu
from support.client import values
from support.lab import ROOT, SIL, USER, ncclient, refusal, ssh_flags, wait_for
from support.recorder import Recorder

PORT = "/example-chassis:chassis/card/port"
DELETE = 'nc:operation="delete"'


@pytest.fixture
def admin(lab):
    session = lab.server()
    lab.cards(1, 2, 3)
    session.edit(set_mtu(2000, 1, 2, 3))
    return session


def test_a_card_gets_only_its_share(admin):
    admin.edit(chassis(card(1, port("b")), "<vlan><id>5</id></vlan>"))
    assert values(admin.get(chassis()), "port-count") == ["2", "1", "1"]
    assert values(admin.get(chassis()), "vlan-count") == ["1", "1", "1"]


def test_a_scope_is_compared_as_a_value(lab):
    admin = lab.server()
    lab.agent(
        "seven", "--library", SIL / "libchassis.so", "--own", '/ch:chassis/ch:card[ch:slot="07"]'
    )
    admin.edit(set_mtu(2000, 7, 70))
    assert values(admin.get(chassis()), "applied-mtu") == ["2000"]


def test_writing_a_default_calls_nothing_and_deleting_a_value_restores_it(admin):
    before = card_state(admin, 1, "edits-committed")
    admin.edit(chassis(card(1, port("a", "<enabled>true</enabled>"))))
    assert card_state(admin, 1, "edits-committed") == before
    admin.edit(chassis(card(1, port("a", f"<mtu {DELETE}/>"))))
    assert card_state(admin, 1, "applied-mtu") == ["1500"]


@pytest.mark.parametrize("phase", ["validate", "apply", "commit"])
def test_a_refusal_takes_every_card_back(admin, phase):
    inject_fault(admin, 2, phase)
    with refusal("operation-failed", "card2", phase, "injected fault"):
        admin.edit(
            chassis(
                card(1, attributes=DELETE),
                card(2, port("a", "<mtu>70</mtu>")),
                card(3, port("new")),
            )
        )
    assert (
        values(admin.get_config(), "mtu")
        == values(admin.get(chassis()), "applied-mtu")
        == ["2000"] * 3
    )
    assert values(admin.get(chassis()), "port-count") == ["1"] * 3


def test_an_absent_card_blocks_only_its_own_actions_and_is_replayed(lab, admin):
    lab.kill("card2")
    lab.wait_state("card2", "down")
    admin.edit(set_mtu(3000, 1, 2, 3))
    assert values(admin.get(chassis()), "applied-mtu") == ["3000"] * 2
    with refusal("operation-failed", "card2", "down"):
        inject_fault(admin, 2, "apply")
    lab.cards(2)
    assert values(admin.get(chassis()), "applied-mtu") == ["3000"] * 3
    assert lab.status("card1", "replays") == "1"


def test_a_server_restart_touches_no_card(lab, admin):
    before = values(admin.get(chassis()), "edits-committed")
    lab.kill("server")
    admin = lab.server()
    for slot in (1, 2, 3):
        lab.wait_state(f"card{slot}", "in-sync")
    assert values(admin.get(chassis()), "edits-committed") == before


def test_a_card_may_start_before_the_server_and_is_replayed_even_when_empty(lab):
    early = Recorder(lab, "early", edits=[PORT], start=False).start(wait=False)
    lab.server()
    lab.wait_state("early", "in-sync")
    assert early.names() == ["init", "replay-begin", "replay-end", "ready"]


def test_the_replay_action_and_the_sdk_force_the_full_form(lab):
    admin = lab.server()
    agent = Recorder(lab, "one", edits=[PORT])
    admin.edit(set_mtu(2000, 1))
    agent.take()
    full = ["replay-begin", "validate", "apply", "commit", "replay-end"]
    admin.action(
        "<subsystems"
        ' xmlns="urn:backplane:subsystems"><subsystem><id>one</id><replay/></subsystem>'
        '</subsystems>'
    )
    assert agent.names() == full
    agent.when("commit", once=True, replay=True)
    admin.edit(set_mtu(3000, 1))
    wait_for(lambda: agent.has_seen("replay-end"))
    assert agent.names()[3:] == full


def test_an_exception_reaches_the_client_whole_and_the_process_lives(lab):
    admin = lab.server()
    agent = Recorder(lab, "one", edits=[PORT])
    agent.when(
        "validate",
        once=True,
        fail={
            "message": "a <b> & c",
            "tag": "in-use",
            "app_tag": "busy",
            "path": "/example-chassis:chassis/name",
        },
    )
    with refusal("in-use", "one", "a <b> & c") as errors:
        admin.edit(set_mtu(2000, 1))
    assert (errors[0].app_tag, errors[0].path) == ("busy", "/ch:chassis/ch:name")
    for thrown in ("a logic error", 7):
        agent.when("commit", once=True, fail=thrown)
        with refusal("operation-failed", "one") as errors:
            admin.edit(set_mtu(2000, 1))
        assert errors[0].path == "/ch:chassis/ch:card[ch:slot='1']/ch:port[ch:name='a']"
    admin.edit(set_mtu(2000, 1))


def test_actions_answer_and_notifications_arrive(lab, admin):
    assert values(admin.action(chassis(card(1, port("a", "<clear-counters/>")))), "cleared-octets")
    with refusal("data-missing", "port"):
        admin.action(chassis(card(1, port("none", "<clear-counters/>"))))
    admin.subscribe()
    admin.edit(chassis(card(3, port("a", "<enabled>false</enabled>"))))
    assert [leaf.text for leaf in admin.event("port-status-changed")] == ["3", "a", "down"]


def test_ncclient_drives_the_chassis_over_ssh(lab):
    flags, ssh_port, key = ssh_flags(lab, USER)
    lab.server(*flags)
    lab.cards(1, 2)
    with ncclient(lab, ssh_port, key) as session:
        with session.locked("candidate"):
            session.edit_config(
                target="candidate", config=f"<config>{set_mtu(4000, 1, 2)}</config>"
            )
            session.validate("candidate")
            session.commit()
        assert values(session.get(("subtree", chassis())).data_ele, "applied-mtu") == ["4000"] * 2
        with pytest.raises(RPCError) as refused:
            session.edit_config(target="running", config=f"<config>{set_mtu(9999, 1)}</config>")
        assert refused.value.app_tag == "mtu-too-large"


def routed_interfaces(count):
    interfaces = "".join(
        f"<interface><name>eth{n}</name><type>ift:ethernetCsmacd</type>"
        '<ipv4 xmlns="urn:ietf:params:xml:ns:yang:ietf-ip">'
        f"<address><ip>10.{n // 256}.{n % 256}.1</ip><prefix-length>24</prefix-length></address>"
        "</ipv4></interface>"
        for n in range(count)
    )
    routes = "".join(
        f"<route><destination-prefix>172.{16 + n // 256}.{n % 256}.0/24</destination-prefix>"
        f"<next-hop><outgoing-interface>eth{n}</outgoing-interface></next-hop></route>"
        for n in range(count)
    )
    return (
        '<interfaces xmlns="urn:ietf:params:xml:ns:yang:ietf-interfaces">'
        + interfaces.replace(
            "<type>", '<type xmlns:ift="urn:ietf:params:xml:ns:yang:iana-if-type">'
        )
        + '</interfaces><routing xmlns="urn:ietf:params:xml:ns:yang:ietf-routing">'
        "<control-plane-protocols><control-plane-protocol><type>static</type><name>main</name>"
        '<static-routes><ipv4 xmlns="urn:ietf:params:xml:ns:yang:ietf-ipv4-unicast-routing">'
        f"{routes}</ipv4></static-routes></control-plane-protocol></control-plane-protocols>"
        "</routing>"
    )


def test_a_thousand_routed_interfaces_outlive_a_card_and_the_server(lab):
    modules = [
        "ietf-interfaces@2018-02-20",
        "ietf-ip",
        "iana-if-type",
        "ietf-routing",
        "ietf-ipv4-unicast-routing",
    ]
    flags, ssh_port, key = ssh_flags(lab, USER)
    lab.server(*flags, modules=modules)
    protocol = "/ietf-routing:routing/control-plane-protocols/control-plane-protocol"
    route = protocol + "/static-routes/ietf-ipv4-unicast-routing:ipv4/route"
    router = Recorder(lab, "router", edits=["/ietf-interfaces:interfaces/interface", route])
    with ncclient(lab, ssh_port, key) as session:
        session.edit_config(
            target="candidate", config=f"<config>{routed_interfaces(1000)}</config>"
        )
        session.commit()
    received = [(call["path"], call["update"]) for call in router.take("commit")]
    assert len(received) == 2000
    assert received[999][1]["ietf-ip:ipv4"]["address"] == [
        {"ip": "10.3.231.1", "prefix-length": 24}
    ]
    with refusal("data-missing", "eth7"):
        lab.admin.edit(
            '<interfaces xmlns="urn:ietf:params:xml:ns:yang:ietf-interfaces"><interface'
            f" {DELETE}><name>eth7</name></interface></interfaces>"
        )

    lab.kill("router")
    lab.wait_state("router", "down")
    assert [(call["path"], call["update"]) for call in router.start().take("commit")] == received

    before = etree.tostring(lab.admin.get_config())
    lab.kill("server")
    assert etree.tostring(lab.server(modules=modules).get_config()) == before


@pytest.mark.parametrize("flags", [[], ["--redundant"]])
def test_the_demo_tour_holds(flags):
    tour = subprocess.run(
        ["/usr/bin/python3", ROOT / "deploy" / "tour.py", *flags],
        capture_output=True,
        text=True,
        timeout=180,
    )
    assert tour.returncode == 0 and "Every step held" in tour.stdout, tour.stdout + tour.stderr
