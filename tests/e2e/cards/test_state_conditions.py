"""A `when` on state is judged on all that it reads, or not at all."""

import pytest

from support.client import values
from support.https import Https
from support.lab import refusal
from support.rack import host

HEAD = "import backplane\nsil = backplane.Sil()\n"


def module(lab, body):
    (lab.folder / "m.yang").write_text(
        'module m { yang-version 1.1; namespace "urn:m"; prefix m;'
        " import ietf-yang-types { prefix yang; } import iana-crypt-hash { prefix ch; }"
        f" import backplane-subsystems {{ prefix bs; }} {body} }}"
    )
    return [lab.folder / "m.yang"]


def node(name, content=""):
    return f'<{name} xmlns="urn:m">{content}</{name}>'


def test_a_condition_sees_the_whole_of_a_long_list(lab):
    body = """container top { config false;
      leaf summary { when "../e[n='2999']"; type string; }
      list e { key n; leaf n { type uint32; } leaf peer { type uint32; }
        leaf rel { when "../../e[n=current()/../peer]/peer"; type string; } } }"""
    admin = lab.server(modules=module(lab, body))
    code = """
sil.get("/m:top/summary")(lambda get: "hi")
sil.get("/m:top/e")(lambda get: [{"n": n, "peer": 2999 - n, "rel": "r"} for n in range(3000)])
"""
    host(lab, HEAD + code)
    data = admin.get(node("top"))
    assert (len(values(data, "rel")), values(data, "summary")) == (3000, ["hi"])
    assert values(admin.get(node("top", "<e><n>1</n></e>")), "rel") == ["r"]


def test_state_stays_when_its_condition_reads_what_the_read_cannot_know(lab):
    body = """list port { key n; leaf n { type string; } leaf type { type string; } }
      list lldp { config false; key n; leaf n { type string; }
        leaf peer { when "/port[n=current()/../n]/type='eth'"; type string; } }
      container sys { config false; leaf mode { type string; } }
      container fan { config false;
        leaf rpm { when "/sys/mode='on'"; type uint16; }
        leaf idle { when "not(/sys/mode='on')"; type boolean; default true; }
        leaf own { when "/bs:subsystems/bs:subsystem"; type string; } }
      notification spun { leaf cold { when "not(/sys/mode='on')"; type uint8; default 9; } }
      rpc spin;"""
    admin = lab.server(modules=module(lab, body))
    code = """
sil.get("/m:port")(lambda get: [{"n": "e0", "type": "eth"}])
sil.get("/m:lldp")(lambda get: [{"n": n, "peer": n} for n in ("e0", "e1")])
sil.get("/m:fan")(lambda get: {"rpm": 900, "own": "x"})
sil.rpc("/m:spin")(lambda call: sil.notify("/m:spun", {}))
"""
    host(lab, HEAD + code)
    host(lab, HEAD + 'sil.get("/m:sys")(lambda get: {"mode": "on"})', "sys")
    admin.edit(node("port", "<n>e1</n><type>serial</type>"))
    assert values(admin.get(node("lldp")), "peer") == ["e0"]
    listener = lab.client()
    listener.subscribe()
    admin.rpc(node("spin"))
    assert values(listener.event("spun"), "cold") == []
    lab.stop("sys")
    lab.wait_state("sys", "down")
    fan = admin.get(node("fan"))
    assert [values(fan, leaf) for leaf in ("rpm", "idle", "own")] == [["900"], [], ["x"]]


def test_a_depth_spares_only_the_conditions_that_it_hides_something_from(lab):
    body = """container top { config false; leaf mode { type string; }
      leaf a { when "../mode='x'"; type string; }
      leaf b { when "../mode='y'"; type uint8; default 4; }
      container far { container away { leaf v { type string; } } } }"""
    https = Https(lab, modules=module(lab, body))
    code = """
sil.get("/m:top")(lambda get: {"mode": "y", "a": "stale"})
sil.get("/m:top/far/away")(lambda get: {"v": "1"})
"""
    host(lab, HEAD + code)
    top = https.read("m:top?depth=2")["m:top"]
    assert ("a" in top, top["mode"]) == (False, "y")


def test_a_condition_that_joins_on_a_key_asks_only_that_entrys_owner(lab):
    body = """list card { key slot; leaf slot { type uint8; } container state { config false;
      leaf kind { type string; }
      leaf laser { when "/card[slot=current()/../../slot]/state/kind='optic'"; type string; } } }"""
    admin = lab.server(modules=module(lab, body))
    for slot, answer in (1, '{"kind": "optic", "laser": "on"}'), (2, "1 / 0"):
        file = lab.folder / f"card{slot}.py"
        file.write_text(HEAD + f'sil.get("/m:card/state")(lambda get: {answer})')
        lab.agent(file.stem, "--python", file, "--own", f"/m:card[slot='{slot}']")
    admin.edit(node("card", "<slot>1</slot>") + node("card", "<slot>2</slot>"))
    assert values(admin.get(node("card", "<slot>1</slot>")), "laser") == ["on"]


def test_a_broken_get_callback_blocks_no_action_that_reads_configuration(lab):
    body = """list p { key n; leaf n { type string; } leaf on { type boolean; }
      action reset { input { must "../on='true'"; leaf x { type string; } }
                     output { must "../on='true'"; leaf r { type string; } } } }"""
    admin = lab.server(modules=module(lab, body))
    code = """
sil.get("/m:p")(lambda get: 1 / 0)
sil.action("/m:p/reset")(lambda call: {"r": "done"})
"""
    host(lab, HEAD + code)
    admin.edit(node("p", "<n>a</n><on>true</on>") + node("p", "<n>b</n><on>false</on>"))
    assert values(admin.action(node("p", "<n>a</n><reset/>")), "r") == ["done"]
    with refusal("operation-failed", "on"):
        admin.action(node("p", "<n>b</n><reset/>"))


@pytest.mark.parametrize("key", ["", "<mac>AA:00:00:00:00:07</mac>"])
def test_a_card_may_spell_its_addresses_in_upper_case(lab, key):
    body = """list e { config false; key mac; leaf mac { type yang:mac-address; }
      container more { leaf w { type uint8; } } }"""
    admin = lab.server(modules=module(lab, body))
    code = """
TABLE = {"AA:00:00:00:00:07": 1}
sil.get("/m:e")(lambda get: [{"mac": k} for k in TABLE if get.keys.get("mac", k) == k])
sil.get("/m:e/more")(lambda get: {"w": TABLE[get.keys["mac"]]})
"""
    host(lab, HEAD + code)
    data = admin.get(node("e", key))
    assert (values(data, "mac"), values(data, "w")) == (["aa:00:00:00:00:07"], ["1"])


def test_no_password_is_shown_or_stored_twice_for_being_in_clear(lab):
    body = "leaf seen { config false; type ch:crypt-hash; } leaf-list old { type ch:crypt-hash; }"
    admin = lab.server(modules=module(lab, body))
    host(lab, HEAD + 'sil.get("/m:seen")(lambda get: "$0$horse")')
    assert values(admin.get(node("seen")), "seen") == []
    assert "horse" not in lab.log("server")
    for _ in range(2):
        admin.edit(node("old", "$0$horse"))
    assert len(values(admin.get_config(), "old")) == 1


@pytest.mark.parametrize("content", [[1, 2], 5, []])
def test_anydata_takes_only_an_object(lab, content):
    https = Https(lab, modules=module(lab, "anydata blob;"))
    headers = {"Content-Type": "application/yang-data+json"}
    answer = https.put(https.url("m:blob"), json={"m:blob": content}, headers=headers)
    assert answer.status_code == 400 and "object" in answer.text
