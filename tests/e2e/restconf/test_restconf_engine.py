"""RESTCONF on the engine that NETCONF uses: cards, locks, the candidate, NACM and the audit log."""

import json

import pytest
from lxml import etree

from support.chassis import card_state, set_mtu
from support.client import values
from support.https import JSON, XML, Https
from support.lab import USER

CARD = "example-chassis:chassis/card=1"
PORT = CARD + "/port=a"
MTU = "example-chassis:mtu"
DS = "/restconf/ds/ietf-datastores:"


@pytest.fixture
def web(lab):
    session = Https(lab)
    lab.cards(1, 2)
    session.netconf.edit(set_mtu(2000, 1, 2))
    return session


def programmed(web, slot=1):
    return card_state(web.netconf, slot, "applied-mtu")


def test_each_method_reaches_the_card_through_curl(web):
    def send(method, path, body):
        return web.curl(path, "-X", method, "-H", f"Content-Type: {JSON}", "-d", json.dumps(body))

    status, head, _ = send("POST", CARD, {"example-chassis:port": [{"name": "b", "mtu": 100}]})
    assert (status, programmed(web)) == (
        201,
        ["2000", "100"],
    ) and f"Location: {web.url(CARD)}/port=b" in head
    assert (
        send("PATCH", PORT, {"example-chassis:port": [{"name": "a", "mtu": 300}]})[0],
        programmed(web),
    ) == (204, ["300", "100"])
    assert (send("PUT", PORT, {"example-chassis:port": [{"name": "a"}]})[0], programmed(web)) == (
        204,
        ["1500", "100"],
    )
    assert (web.curl(PORT, "-X", "DELETE")[0], programmed(web)) == (204, ["100"])
    status, head, body = web.curl(CARD + "/port=b/state/applied-mtu")
    assert (status, json.loads(body)) == (200, {"example-chassis:applied-mtu": 100})
    assert f"Content-Length: {len(body)}" in web.curl(CARD + "/port=b/state/applied-mtu", "-I")[1]
    status, head, _ = web.curl(CARD, "-X", "OPTIONS")
    assert (
        "Allow: GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS" in head
        and "application/yang-patch+json" in head
    )
    status, _, body = web.curl(
        CARD + "/port=b/clear-counters", "-X", "POST", "-H", f"Accept: {XML}"
    )
    assert status == 200 and etree.fromstring(body).tag == "{urn:example:chassis}output"
    assert programmed(web, 2) == ["2000"]


def test_a_change_reads_back_the_same_through_the_other_protocol(web):
    text = '<a> & "b"\r\n\té\U0001f600'
    web.ask(
        "PATCH",
        PORT,
        204,
        {
            "example-chassis:port": [
                {"description": text, "speed": "speed-10g", "filter": ["z", "a"]}
            ]
        },
    )
    netconf = web.netconf.get_config()[0]
    assert values(netconf, "port/description") == [text]
    as_restconf = web.read_xml("example-chassis:chassis?content=config")
    assert [(e.tag, e.text) for e in as_restconf.iter()] == [
        (e.tag, e.text) for e in netconf.iter()
    ]
    web.netconf.edit(set_mtu(4000, 1))
    assert web.read(PORT + "/mtu") == {MTU: 4000}


@pytest.mark.parametrize("phase", ["validate", "apply", "commit"])
def test_a_refusal_keeps_its_fields_and_leaves_nothing_behind(web, phase):
    web.ask("POST", CARD + "/inject-fault", 204, {"example-chassis:input": {"phase": phase}})
    cards = [{"slot": slot, "port": [{"name": "a", "mtu": 3000}]} for slot in (1, 2)]
    error = web.error(
        "PATCH", "example-chassis:chassis", 500, {"example-chassis:chassis": {"card": cards}}
    )
    assert error["error-tag"] == "operation-failed"
    assert error["error-path"] == "/example-chassis:chassis/card[slot='1']/port[name='a']"
    assert "card1" in error["error-message"] and "injected fault" in error["error-message"]
    assert programmed(web) == programmed(web, 2) == ["2000"]
    assert values(web.netconf.get_config(source="candidate"), "mtu") == ["2000", "2000"]
    assert web.error("PATCH", PORT + "/mtu", 412, {MTU: 9999})["error-app-tag"] == "mtu-too-large"


def test_the_candidate_is_left_alone_and_locks_hold(web):
    web.netconf.edit(set_mtu(5000, 2), "candidate")
    web.ask("PATCH", PORT + "/mtu", 204, {MTU: 3000})
    assert (programmed(web), programmed(web, 2)) == (["3000"], ["2000"])
    assert web.read(f"{DS}candidate/example-chassis:chassis/card=2/port=a/mtu") == {MTU: 5000}
    web.ask("PATCH", f"{DS}candidate/{PORT}/mtu", 405, {MTU: 100})
    web.netconf.rpc("<lock><target><running/></target></lock>")
    assert web.error("DELETE", PORT, 409)["error-tag"] == "in-use"
    web.netconf.rpc("<unlock><target><running/></target></unlock>")
    web.netconf.rpc("<commit><confirmed/></commit>")
    assert "confirmed commit" in web.error("DELETE", PORT, 409)["error-message"]


def test_the_datastores_of_rfc_8527(web):
    web.ask("PATCH", f"{DS}running/{PORT}/mtu", 204, {MTU: 3000})
    for name in ("running", "intended"):
        assert web.read(f"{DS}{name}/{PORT}") == {
            "example-chassis:port": [{"name": "a", "mtu": 3000}]
        }
    [port] = web.read(f"{DS}operational/{PORT}?with-origin")["example-chassis:port"]
    assert port["@"] == {"ietf-origin:origin": "ietf-origin:intended"}
    assert port["@enabled"] == {"ietf-origin:origin": "ietf-origin:default"}
    assert port["state"]["applied-mtu"] == 3000
    web.ask("DELETE", f"{DS}operational/{PORT}", 405)
    web.ask("POST", f"{DS}operational/{PORT}/clear-counters", 200)
    web.ask("POST", f"{DS}running/{PORT}/clear-counters", 405)


def test_defaults_in_the_datastores_of_rfc_8527(web):
    enabled = {"example-chassis:enabled": True}
    for root in ("/restconf/data", DS + "operational"):
        assert web.read(f"{root}/{PORT}/enabled") == enabled
    for name in ("running", "intended", "candidate"):
        web.ask("GET", f"{DS}{name}/{PORT}/enabled", 404)
        assert web.read(f"{DS}{name}/{PORT}/enabled?with-defaults=report-all") == enabled
    web.ask("GET", f"{DS}operational/{PORT}/enabled?with-defaults=trim", 404)

    def port(datastore, mode):
        return web.read(f"{DS}{datastore}/{PORT}?with-defaults={mode}")["example-chassis:port"][0]

    assert port("operational", "explicit")["enabled"] is True
    web.ask("PATCH", f"{PORT}/enabled", 204, enabled)
    assert web.read(f"{DS}running/{PORT}/enabled") == enabled
    assert "@enabled" not in port("running", "report-all-tagged")
    tagged = port("operational", "report-all-tagged")
    assert tagged["@enabled"] == {"ietf-netconf-with-defaults:default": True}
    assert "@mtu" not in tagged


def test_startup_follows_each_edit(lab):
    web = Https(lab, "--with-startup")
    web.ask("PUT", PORT + "/mtu", 201, {MTU: 3000})
    lab.kill("server")
    assert values(lab.server("--with-startup").get_config(), "mtu") == ["3000"]


def test_nacm_the_audit_log_and_the_history_apply(lab, web):
    guest = web.guest()

    def status(method, path, body=None):
        return guest.request(method, web.url(path), json=body).status_code

    assert status("GET", PORT) == 200 and status("GET", "ietf-netconf-acm:nacm") == 404
    assert status("PATCH", PORT + "/mtu", {MTU: 3000}) == 403
    assert status("POST", "/restconf/operations/backplane-server:shutdown") == 403
    rules = [
        {"name": "hide", "path": "/example-chassis:chassis/card[slot='2']", "action": "deny"},
        {"name": "all", "action": "permit"},
    ]
    nacm = {
        "groups": {"group": [{"name": "g", "user-name": ["guest"]}]},
        "rule-list": [{"name": "l", "group": ["g"], "rule": rules}],
    }
    web.ask("PATCH", "ietf-netconf-acm:nacm", 204, {"ietf-netconf-acm:nacm": nacm})
    assert status("PATCH", PORT + "/mtu", {MTU: 3000}) == 204
    hidden = "example-chassis:chassis/card=2/port="
    for name in "ab":
        assert status("GET", hidden + name) == 404
        assert (
            status("PATCH", hidden + name + "/mtu", {MTU: 100})
            == status("DELETE", hidden + name)
            == 403
        )
    web.ask(
        "POST",
        "ietf-netconf-acm:nacm/rule-list=l?insert=first",
        201,
        {"ietf-netconf-acm:rule": [{"name": "no", "rpc-name": "edit-config", "action": "deny"}]},
    )
    assert status("PATCH", PORT + "/mtu", {MTU: 4000}) == 403
    records = [json.loads(line) for line in (lab.data / "audit.log").read_text().splitlines()]
    assert {
        (r["event"], r["address"])
        for r in records
        if (r["user"], r["protocol"]) == ("guest", "restconf")
    } == {("denied", "127.0.0.1"), ("commit", "127.0.0.1")}
    commits = web.read("backplane-server:history/commit")["backplane-server:commit"]
    assert [(c["user"], c["protocol"]) for c in commits[:3]] == [
        (USER, "netconf"),
        (USER, "restconf"),
        ("guest", "restconf"),
    ]
