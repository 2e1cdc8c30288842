"""RFC 8342 sections 5.3 and 6: what is in use, and what operations and events are judged by."""

import pytest

from support.client import find_all, values
from support.depot import DEPOT, Card, node, operational, supply
from support.lab import refusal, run, wait_for
from support.rack import host

ON, OFF = {"name": "on", "online": True}, {"name": "off", "online": False}


@pytest.fixture
def admin(lab):
    return lab.server(modules=[DEPOT])


def owning(prefix):
    return "--own", f"/depot:supply[starts-with(name, '{prefix}')]"


def names(data):
    return sorted(values(data, "supply/name"))


def test_configuration_is_there_only_while_a_card_has_applied_it(lab, admin):
    Card(lab, "a", *owning("a"))
    Card(lab, "b", *owning("b"))
    lab.kill("b")
    lab.wait_state("b", "down")
    admin.edit(supply("a1") + supply("b1") + supply("nobodys") + node("motto", "kept"))
    data = operational(admin, node("supply") + node("motto"))
    assert (names(data), values(data, "limit"), values(data, "motto")) == (
        ["a1"],
        ["100"],
        ["kept"],
    )
    assert names(admin.get(node("supply"))) == ["a1", "b1", "nobodys"]
    Card(lab, "b", *owning("b"))
    assert names(operational(admin, node("supply"))) == ["a1", "b1"]


def test_an_entry_that_a_replay_left_out_has_only_what_its_card_reports(lab, admin):
    admin.edit(supply("good") + supply("bad") + supply("off", "<limit>7</limit>"))
    Card(lab, "card", "--replay-refused", "skip", wait=False, refused=["bad", "off"], supply=[OFF])
    lab.wait_state("card", "degraded")
    data = operational(admin, node("supply"), "<with-origin/>")
    assert (names(data), values(data, "limit")) == (["good", "off"], ["100"])
    origins = [[*entry.attrib.values()] for entry in find_all(data, "supply")]
    assert origins == [["or:intended"], ["or:unknown"]]


def test_state_gets_its_defaults_and_loses_what_a_false_when_rules_out(lab, admin):
    everything = {"volts": 12, "battery": {"charge": 5}}
    Card(lab, supply=[{**ON, **everything, "kind": "battery"}, {**OFF, **everything, "kind": "ac"}])
    data = operational(admin, node("supply"))
    assert values(data, "mode") == ["idle", "idle"]
    assert [values(data, leaf) for leaf in ("volts", "phase", "charge")] == [["12"], ["1"], ["5"]]
    # The card gives only the leafs that it is asked for.
    for leaf, expected in ("volts", ["12"]), ("phase", ["1"]), ("battery", ["5"]):
        narrow = operational(admin, node("supply", f"<{leaf}/>"))
        assert values(narrow, leaf.replace("battery", "charge")) == expected
        assert values(narrow, "online") == []
    assert names(admin.get(node("supply", "<mode>idle</mode>"))) == ["off", "on"]


def test_a_when_on_configuration_that_a_read_cannot_know_hides_nothing(lab, admin):
    Card(lab, supply=[{**ON, "kind": "battery", "battery": {"charge": 5}}])
    assert values(admin.get(node("supply")), "charge") == ["5"]
    admin.edit(supply("on", "<kind>ac</kind>"))
    assert values(admin.get(node("supply")), "charge") == []


def test_a_choice_has_one_case_also_when_its_list_is_long(lab, admin):
    tanks = [{"id": n} for n in range(30_000)]
    card = Card(lab, yard={"bar": 4}, tank=tanks)
    data = admin.get(node("yard"))
    assert (values(data, "bar"), values(data, "tank/id")) == (["4"], [])
    card.set(tank=tanks)
    data = admin.get(node("yard"))
    assert (values(data, "bar"), values(data, "level")) == ([], ["9"] * len(tanks))
    assert values(admin.get(node("yard", "<bar/>")), "bar") == []
    card.set(yard={"open": True})
    assert values(admin.get(node("yard")), "bar") == ["3"]
    lab.kill("card")
    lab.wait_state("card", "down")
    assert values(admin.get(node("yard")), "bar") == []


def test_overlapping_filters_repeat_no_entry_without_keys(lab, admin):
    Card(lab, supply=[{**entry, "fault": [{"text": entry["name"]}]} for entry in (ON, OFF)])
    for subtree in (
        supply("on") + supply("off"),
        supply("on", "<fault/>") + supply("on") + supply("off", "<fault/>"),
        supply(" on ") + supply("on") + supply("off"),
    ):
        assert sorted(values(admin.get(subtree), "text")) == ["off", "on"]


def test_input_may_name_hardware_that_is_only_fitted_and_asks_its_owner_alone(lab, admin):
    first = Card(lab, "first", *owning("on"), supply=[ON])
    second = Card(lab, "second", *owning("off"), supply=[OFF])
    admin.rpc(node("locate", "<name>on</name>"))
    assert (first.said(), second.said()) == (["supply on", "locate ['on']"], ["locate ['on']"])
    with refusal("data-missing", "once"):
        admin.rpc(node("locate", "<name>on</name><name>once</name>"))
    admin.edit(supply("once"))
    first.said()
    admin.rpc(node("locate", "<name>once</name>"))
    assert first.said() == ["locate ['once']"]


def test_must_and_when_of_input_read_state(lab, admin):
    card = Card(lab, supply=[ON, OFF], yard={"open": True})
    admin.rpc(node("charge", "<name>on</name><now/>"))
    admin.rpc(node("charge", "<name>off</name>"))
    admin.rpc(node("drain", "<fast/>"))
    assert [line.split()[0] for line in card.said()] == [
        "supply",
        "charge",
        "charge",
        "yard",
        "drain",
    ]
    with refusal("operation-failed", "online"):
        admin.rpc(node("charge", "<name>off</name><now/>"))
    assert card.said() == ["supply off"]
    card.set(yard={"open": False})
    with refusal("unknown-element", "fast"):
        admin.rpc(node("drain", "<fast/>"))


def test_an_action_needs_its_entry_in_operational(lab, admin):
    card = Card(lab, supply=[ON, OFF])
    admin.action(supply("off", "<eject/>"))
    assert card.said()[-1] == "supply/eject"
    with refusal("operation-failed", "online"):
        admin.action(supply("on", "<eject/>"))
    with refusal("data-missing", "supply"):
        admin.action(supply("absent", "<eject/>"))
    lab.kill("card")
    lab.wait_state("card", "down")
    with refusal("operation-failed", "card", "down"):
        admin.action(supply("off", "<eject/>"))


def test_input_and_output_may_point_to_state(lab, admin):
    def stop(job):
        return admin.rpc(node("stop", f"<which>/d:yard/d:job[d:id='{job}']</which>"))

    yard = {"job": [{"id": "1"}, {"id": "2"}]}
    card = Card(lab, yard=yard, output={"next": "/depot:yard/job[id='2']"})
    assert values(stop(1), "next") == ["/d:yard/d:job[d:id='2']"]
    with refusal("data-missing", "which"):
        stop(3)
    card.set(yard=yard, output={"next": "/depot:yard/job[id='3']"})
    assert values(stop(1), "next") == ["/d:yard/d:job[d:id='3']"]
    assert lab.status("card", "invalid-data") == "1"


def test_no_event_is_lost_because_its_subject_has_come_or_gone(lab, admin):
    Card(lab, announces=True, event={"name": "pulled"})
    host(lab, SLOW, "slow")
    listener = lab.client()
    listener.subscribe()
    admin.edit(supply("new"))
    admin.edit(supply("new").replace("<supply", '<supply nc:operation="delete"'))
    admin.rpc(node("announce"))
    told = [values(listener.event("supply-event"), "name") for _ in range(3)]
    assert told == [["new"], ["new"], ["pulled"]]
    assert lab.status("card", "invalid-data") == "0"


SLOW = """import backplane, time
sil = backplane.Sil()
sil.edit("/depot:supply")(lambda edit: time.sleep(0.2))
"""


def test_an_event_is_dropped_only_for_a_fault_of_its_own(lab, admin):
    card = Card(lab, supply=[ON, OFF], event={"name": "on", "level": 10})
    listener = lab.client()
    listener.subscribe()
    admin.rpc(node("announce"))
    wait_for(lambda: lab.status("card", "invalid-data"), "1")
    card.set(supply=[ON, OFF], event={"name": "off", "up": [None]})
    admin.rpc(node("announce"))
    assert values(listener.event("supply-event"), "name") == ["off"]
    wait_for(lambda: lab.status("card", "invalid-data"), "2")
    assert "does not fit operational" in lab.log("server")


def test_a_password_in_input_reaches_the_card_hashed(lab, admin):
    card = Card(lab)
    admin.rpc(node("enrol", "<password>$0$correct horse</password>"))
    [(_, hashed)] = map(str.split, card.said())
    assert (
        hashed
        == run("openssl", "passwd", "-6", "-salt", hashed.split("$")[2], "correct horse").strip()
    )


HARDWARE = """import backplane
sil = backplane.Sil()
@sil.get("/ietf-hardware:hardware/component")
def components(get):
    get.set_origin("system")
    yield {"name": "psu1", "class": "iana-hardware:power-supply", "serial-num": "S1",
           "state": {"admin-state": "unlocked", "oper-state": "enabled"}}
    yield {"name": "t1", "class": "iana-hardware:sensor", "sensor-data": {"value": 41}}
@sil.edit("/ietf-system:system/authentication/user")
def user(edit):
    print("told", edit.update["password"], flush=True)
@sil.rpc("/ietf-system:system-restart")
def plug_in(call):
    sil.notify("/ietf-hardware:hardware-state-oper-enabled",
               {"name": "psu1", "admin-state": "unlocked"})
"""


def test_the_ietf_models_of_hardware_and_of_users(lab):
    space = 'xmlns="urn:ietf:params:xml:ns:yang:ietf-{}"'.format
    admin = lab.server(modules=["ietf-hardware", "iana-hardware", "ietf-system"])
    host(lab, HARDWARE)
    for data in (operational(admin, f"<hardware {space('hardware')}/>"), admin.get("<hardware/>")):
        assert values(data, "component/name") == ["psu1", "t1"]
        assert (values(data, "serial-num"), values(data, "sensor-data/value")) == (["S1"], ["41"])
    listener = lab.client()
    listener.subscribe()
    admin.rpc(f"<system-restart {space('system')}/>")
    assert values(listener.event("hardware-state-oper-enabled"), "name") == ["psu1"]

    user = "<user><name>ada</name><password>$0$correct horse</password></user>"
    admin.edit(f"<system {space('system')}><authentication>{user}</authentication></system>")
    [stored] = values(admin.get_config(), "password")
    assert stored.startswith("$6$") and f"told {stored}" in lab.log("card")
    files = [file for file in lab.folder.rglob("*") if file.is_file()]
    assert [file for file in files if b"correct horse" in file.read_bytes()] == []
