"""Single sentences of the NETCONF RFCs."""

import pytest
from lxml import etree

from support.chassis import card, chassis, inject_fault, port, set_mtu
from support.client import BASE, hello, values
from support.lab import refusal, wait_for

DEFAULT = 'xmlns:d="urn:ietf:params:xml:ns:netconf:default:1.0" d:default="true"'


def test_cancel_commit_respects_a_lock_on_running(lab):
    owner = lab.server()
    owner.rpc("<lock><target><running/></target></lock>")
    owner.edit(set_mtu(2000, 1), "candidate")
    owner.rpc("<commit><confirmed/><persist>k</persist></commit>")
    with refusal("in-use"):
        lab.client().rpc("<cancel-commit><persist-id>k</persist-id></cancel-commit>")


def test_a_waiting_commit_cannot_take_the_changes_of_a_dead_lock_holder(lab):
    admin = lab.server()
    lab.cards(1)
    admin.edit(set_mtu(2000, 1))
    holder, slow, committer = (lab.client() for _ in range(3))
    holder.rpc("<lock><target><candidate/></target></lock>")
    holder.edit(set_mtu(5000, 2), "candidate")
    inject_fault(admin, 1, "apply", "hang", 1)
    slow.start(
        f"<edit-config><target><running/></target><config>{set_mtu(3000, 1)}</config></edit-config>"
    )
    admin.get_config()
    committer.start("<commit/>")
    admin.get_config()
    holder.close()
    slow.reply()
    with refusal("in-use"):
        committer.reply()
    wait_for(lambda: values(admin.get_config(source="candidate"), "mtu"), ["3000"])


@pytest.mark.parametrize("operation, tag", [("create", "data-exists"), ("delete", "invalid-value")])
def test_the_default_attribute_keeps_the_rules_of_its_operation(lab, operation, tag):
    client = lab.server()
    client.edit(set_mtu(2000, 1))
    with refusal(tag):
        client.edit(
            chassis(card(1, port("a", f'<mtu nc:operation="{operation}" {DEFAULT}>1500</mtu>')))
        )


def test_an_event_must_meet_every_nested_match(lab):
    admin = lab.server()
    other = lab.client()
    change = (
        '<netconf-config-change xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-notifications">'
        "<datastore>running</datastore><changed-by><session-id>%s</session-id></changed-by>"
        "</netconf-config-change>"
    )
    listener = lab.client()
    listener.subscribe(f"<filter>{change % other.id}</filter>")
    admin.edit(set_mtu(2000, 1))
    other.edit(set_mtu(3000, 1))
    assert values(listener.event(), "session-id") == [other.id]


def test_validating_a_given_configuration_needs_no_write_access(lab):
    user = lab.server(superuser=None)
    check = "<validate><source><config>%s</config></source></validate>"
    user.rpc(check % set_mtu(2000, 1))
    with refusal("operation-failed", "exceeds"):
        user.rpc(check % set_mtu(9999, 1))
    with refusal("access-denied") as errors:
        user.rpc("<kill-session><session-id>9</session-id></kill-session>")
    assert errors[0].path == "/nc:rpc/nc:kill-session"


def test_a_base_10_session_with_parameters_and_namespaces(lab):
    lab.server()
    client = lab.client(greet=False)
    client.send(hello("1.0?x=y"))
    client.send(f'<rpc xmlns="{BASE}" xmlns:ex="urn:ex" message-id="1"><discard-changes/></rpc>')
    assert etree.fromstring(client.receive()).nsmap["ex"] == "urn:ex"
    client.send("<rpc")
    with refusal("operation-failed", "line 1"):
        client.reply()
