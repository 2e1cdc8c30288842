"""What an error leads to depends on its cause, and never on its text."""

import pytest

from support.chassis import chassis, inject_fault, set_mtu
from support.client import values
from support.https import Https
from support.lab import refusal
from support.pair import mtus

REFUSALS = '<refusals xmlns="urn:backplane:server"/>'


def server_with_rule(lab, statements):
    (lab.folder / "m.yang").write_text(
        'module m { namespace "urn:m"; prefix m;'
        f' leaf level {{ type uint8; must ". < 5" {{ {statements} }} }} }}'
    )
    return Https(lab, "--module", lab.folder / "m.yang")


@pytest.mark.parametrize("tag", ["not-active", "outcome-unknown", "data-not-unique", "other"])
def test_the_app_tag_of_a_model_decides_nothing(lab, tag):
    https = server_with_rule(lab, f"error-app-tag {tag};")
    assert https.error("PUT", "m:level", 412, {"m:level": 9})["error-app-tag"] == tag
    with refusal("operation-failed") as errors:
        https.netconf.edit('<level xmlns="urn:m">9</level>')
    assert errors[0].app_tag == tag
    https.netconf.edit('<level xmlns="urn:m">1</level>')


def test_a_refusal_names_the_card_at_fault_and_not_one_that_a_message_starts_with(lab):
    admin = server_with_rule(lab, 'error-message "card1 cannot go that high";').netconf
    lab.cards(1)
    with refusal("operation-failed"):
        admin.edit('<level xmlns="urn:m">9</level>')
    assert values(admin.get(REFUSALS), "refusal/subsystem") == []
    admin.edit(set_mtu(2000, 1))
    inject_fault(admin, 1, "apply")
    with refusal("operation-failed"):
        admin.edit(set_mtu(3000, 1))
    assert values(admin.get(REFUSALS), "refusal/subsystem") == ["card1"]


@pytest.mark.parametrize("way", ["restconf", "netconf"])
@pytest.mark.parametrize("ending, mtu", [("commit", "2000"), ("cancel-commit", "3000")])
def test_the_user_ends_a_confirmed_commit_that_was_made_without_a_session(lab, way, ending, mtu):
    https = Https(lab)
    admin = https.netconf
    admin.edit(set_mtu(2000, 1))
    admin.edit(set_mtu(3000, 1))
    back = {"backplane-server:input": {"id": "1", "confirm-timeout": 600}}
    https.ask("POST", "/restconf/operations/backplane-server:rollback", 204, back)
    url = f"/restconf/operations/ietf-netconf:{ending}"
    assert https.guest().post(https.url(url)).status_code == 409
    if way == "restconf":
        https.ask("POST", url, 204)
    else:
        admin.rpc(f"<{ending}/>")
    lab.client().edit(chassis("<name>free again</name>"))
    lab.kill("server")
    assert mtus(lab.server()) == [mtu]
