"""RFC 8341, with the kinds of rule in its appendix A."""

import itertools
import json

import pytest
from lxml import etree

from support.client import values
from support.lab import USER, refusal, run
from support.recorder import Recorder
from support.staff import ADA, BOB, STAFF, firm, people, person
from support.zones import NS, ZONE, ZONES, net, zone

NACM = 'xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-acm"'
MONITORING = '<netconf-state xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-monitoring"/>'
PERSON = "/s:firm/s:people/s:person"


def path(text):
    return f'<path xmlns:s="urn:test:staff" xmlns:z="urn:test:zones">{text}</path>'


def limited(lab, *rules):
    """Starts a server with data, where this user has these (action, operations, what) rules."""
    entries = "".join(
        f"<rule><name>r{n}</name>{what}<access-operations>{operations}</access-operations>"
        f"<action>{action}</action></rule>"
        for n, (action, operations, what) in enumerate(rules)
    )
    group = f"<groups><group><name>crew</name><user-name>{USER}</user-name></group></groups>"
    nacm = (
        f"<nacm {NACM}>{group}<rule-list><name>l</name><group>crew</group>{entries}</rule-list>"
        "</nacm>"
    )
    data = people(ADA + BOB + person("rich", "<salary>9</salary>")) + net(
        zone("x"), "<main>x</main>"
    )
    (lab.folder / "startup.xml").write_text(f"<config>{nacm}{data}</config>")
    return lab.server(
        "--startup", lab.folder / "startup.xml", modules=[STAFF, ZONES], superuser=None
    )


def test_by_default_a_user_reads_and_is_told_how_to_get_more(lab):
    user = limited(lab)
    data = user.get_config()
    assert (values(data, "role"), values(data, "salary"), values(data, "rule-list")) == (
        ["boss", "clerk"],
        [],
        [],
    )
    with refusal("access-denied", "/nacm/groups", f"--superuser {USER}"):
        user.edit(people(person("dee")))
    with refusal("access-denied"):
        user.rpc("<kill-session><session-id>9</session-id></kill-session>")


def test_module_rules(lab):
    user = limited(
        lab,
        ("deny", "*", "<module-name>ietf-netconf-monitoring</module-name>"),
        ("permit", "*", "<module-name>*</module-name>"),
    )
    assert len(user.get(MONITORING)) == 0
    user.edit(people(person("dee")))
    assert values(user.get_config(), "salary") == ["9"]
    user.edit(f'<nacm {NACM}><rule-list nc:operation="delete"><name>l</name></rule-list></nacm>')
    with refusal("access-denied"):
        user.edit(people(person("eve")))


def test_operation_and_action_rules(lab):
    user = limited(
        lab,
        ("deny", "exec", "<module-name>ietf-netconf</module-name><rpc-name>edit-config</rpc-name>"),
        ("permit", "exec", "<rpc-name>kill-session</rpc-name>"),
        ("deny", "exec", path("/z:net/z:zone/z:flush")),
    )
    with refusal("access-denied", "edit-config"):
        user.edit("")
    user.rpc(f"<kill-session><session-id>{lab.client().id}</session-id></kill-session>")
    agent = Recorder(lab, "a", calls=[ZONE + "/flush"])
    with refusal("access-denied", "flush"):
        user.action(net(zone("x", "<flush/>")))
    assert agent.take("check") == []


def test_data_node_rules_and_the_audit_log(lab):
    user = limited(lab, ("permit", "update", path(PERSON + "[s:name='bob']")))
    user.edit(people(person("bob", "<role>chief</role>")))
    for refused in (
        person("ada", "<role>clerk</role>"),
        person("bob", "<pin>1</pin>"),
        person("bob", attributes='nc:operation="delete"'),
    ):
        for target in ("running", "candidate"):
            with refusal("access-denied"):
                user.edit(people(refused), target)
    records = [json.loads(line) for line in (lab.data / "audit.log").read_text().splitlines()]
    assert [(record["user"], record["event"]) for record in records] == [(USER, "commit")] + [
        (USER, "denied")
    ] * 6
    assert records[0]["changes"] == [
        {"operation": "replace", "path": "/staff:firm/people/person[name='bob']/role"}
    ]


def test_filters_and_errors_reveal_nothing_hidden(lab):
    user = limited(
        lab,
        ("deny", "*", path(PERSON + "[s:name='ada']")),
        ("deny", "*", path("/z:net/z:main")),
        ("permit", "*", path("/z:net")),
    )
    assert len(user.get_config(people("<person><salary>9</salary></person>"))) == 0
    for select in ("/firm[people/person/name='ada']", "/firm[contains(., 'boss')]"):
        assert len(user.rpc(f'<get><filter type="xpath" select="{select}"/></get>')[0]) == 0
    for guess in ("boss", "clerk"):
        with refusal("access-denied"):
            user.edit(people(person("ada", f"<role>{guess}</role>")))
    with refusal("access-denied") as errors:
        user.edit(firm('<people nc:operation="delete"/>'))
    with refusal("data-missing") as more:
        user.edit(net(zone("x", attributes='nc:operation="delete"')))
    assert not any(
        word in error.path + error.message for error in errors + more for word in ("ada", "main")
    )


@pytest.mark.parametrize("action", ["permit", "deny"])
def test_notification_rules(lab, action):
    user = limited(
        lab,
        (
            action,
            "read",
            "<module-name>zones</module-name><notification-name>alarm</notification-name>",
        ),
    )
    events = [
        {"path": "/zones:alarm", "content": {}},
        {"path": ZONE + "[id='x']/breach", "content": {}},
    ]
    Recorder(lab, "a", calls=["/zones:census"]).when("invoke", notify=events)
    user.subscribe()
    user.rpc(f"<census {NS}><about>x</about></census>")
    assert user.event().tag.endswith("alarm" if action == "permit" else "net")


def test_a_password_cannot_be_guessed_and_its_mask_keeps_it(lab):
    pin = path(PERSON + "/s:pin")
    client = limited(lab, ("deny", "update", pin), ("permit", "*", ""))
    client.edit(people(person("eve", "<pin>1234</pin>")))
    replace = 'nc:operation="replace"'
    for attributes in ("", replace):
        client.edit(people(person("eve", "<role>x</role><pin>****</pin>", attributes)))
        with refusal("invalid-value", "no password is stored"):
            client.edit(people(person("ada", "<pin>****</pin>", attributes)))
    (lab.folder / "backup.xml").write_bytes(etree.tostring(client.get_config()))
    client.rpc(
        "<copy-config><target><candidate/></target><source><running/></source></copy-config>"
    )
    for guess, attributes in itertools.product(("1234", "1235"), ("", replace)):
        with refusal("access-denied"):
            client.edit(people(person("eve", f"<role>x</role><pin>{guess}</pin>", attributes)))
    lab.stop("server")
    said = lab.failed_server("--import", lab.folder / "backup.xml", modules=[STAFF, ZONES])
    assert "person[name='eve']/pin" in said and "no password is stored" in said
    assert "<pin>1234</pin>" in run(*lab.server_command("--export", "-", modules=[STAFF, ZONES]))
