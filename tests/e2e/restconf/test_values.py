"""Values come back as they were written, or are refused: RFC 7951, RFC 7952 and RFC 6991."""

import json
import os
import random
import shutil

import pytest
from lxml import etree

from support.cli import backplane
from support.client import values
from support.https import Https
from support.lab import MODELS, refusal, run
from support.rack import host

MODULES = [MODELS / "shelf.yang"]
SHELF = "shelf:shelf"
MIRROR = """import backplane
sil = backplane.Sil()
held = {}
@sil.edit("/shelf:shelf")
def program(edit):
    print("programmed", flush=True)
    held["shelf"] = edit.update
sil.get("/shelf:seen")(lambda get: held.get("shelf"))
@sil.rpc("/shelf:echo")
def echo(call):
    sil.notify("/shelf:echoed", call.input)
    return call.input
"""
LOOSE = [7, "7", "-7", 0, True, "true", "false", [None], "", "x", "70000", "1.0", "<&>"]
CHOICES = {
    "label": ["", " a ", "1", "é東\U0001f600", "\"'<&>\\\r\n\t", "]]>"],
    "code": [*LOOSE, "007x"],
    "text-first": [-5, "-5", False, "false", [None], "", "05"],
    "wide": ["0", "18446744073709551615"],
    "gain": ["0.0", "-1.25", "92233720368547758.07"],
    "truth": [True, False],
    "nothing": [[None]],
    "mood": ["1", "calm"],
    "flags": ["", "a", "a b"],
    "bytes": ["", "AA==", "/+8="],
    "shape": ["shelf:round"],
    "pointer": ["/shelf:shelf", "/shelf:shelf/tray[id='7']/watts"],
    "echo": [7, "7", "true"],
    "mac": ["02:00:00:aa:bb:cc"],
    "uuid": ["f81d4fae-7dec-11d0-a765-00a0c91e6bf6"],
    "hex": ["", "0a:ff"],
    "phys": ["00:1b"],
    "due": ["2024-02-29T23:59:60.5-00:00", "0001-01-01T00:00:00Z"],
}
ENTRIES = [[7, "7"], [True, "true"], [[None], ""], ["x"], ["-7"], ["<&>"], [0, "0"]]


def anything(rng, depth, names):
    kind = rng.randrange(3 if depth else 1)
    if kind == 0:
        return rng.choice([*LOOSE, None, 1.5, -1, 2**53, [], {}])
    if kind == 1:
        return [anything(rng, depth - 1, names) for _ in range(rng.randrange(4))]
    return {name: anything(rng, depth - 1, names) for name in rng.sample(names, rng.randrange(4))}


def random_shelf(rng):
    shelf = {name: rng.choice(CHOICES[name]) for name in rng.sample(sorted(CHOICES), 9)}
    shelf["fan"] = rng.randrange(256)
    shelf["mark"] = [rng.choice(alike) for alike in rng.sample(ENTRIES, 4)]
    shelf["tray"] = [{"id": rng.choice(alike), "watts": -1} for alike in rng.sample(ENTRIES, 1)]
    names = ["a", "b", "shelf:a", "unloaded:c"]
    shelf["extra"] = {name: anything(rng, 2, names) for name in rng.sample(names, 2)}
    blob = anything(rng, 3, [*names, "", "no name", "@type", "@a", "1"])
    # To SIL code, None is no value.
    return {**shelf, "blob": [None] if blob is None else blob}


def same(one, other):
    """In Python, 1 == True."""
    return json.dumps(one, sort_keys=True) == json.dumps(other, sort_keys=True)


@pytest.fixture
def web(lab):
    return Https(lab, modules=MODULES)


def put(web, shelf):
    answer = web.request("PUT", web.url(SHELF), json={SHELF: shelf})
    assert answer.ok, answer.text


def restart(lab, web):
    lab.kill("server")
    web.netconf = lab.server(*web.flags, modules=MODULES)
    web.close()


def edit(web, content):
    web.netconf.edit(f'<shelf xmlns="urn:test:shelf">{content}</shelf>')


@pytest.mark.parametrize("seed", range(int(os.environ.get("BACKPLANE_SEEDS", 3))))
def test_random_data_of_every_type_comes_back_equal(lab, web, seed):
    def holds(shelf):
        for top in (SHELF, "shelf:seen"):
            assert same(web.read(top)[top], shelf), (top, web.read(top), shelf)

    rng = random.Random(seed)
    host(lab, MIRROR)
    events = web.events("/streams/NETCONF/json", filter="/echoed")
    for _ in range(25):
        shelf = random_shelf(rng)
        put(web, shelf)
        holds(shelf)
        output = web.ask("POST", "/restconf/operations/shelf:echo", 200, {"shelf:input": shelf})
        assert same(output.json()["shelf:output"], shelf)
        assert same(json.loads(next(events))["ietf-restconf:notification"]["shelf:echoed"], shelf)

    calls = lab.log("card").count("programmed")
    restart(lab, web)
    lab.wait_state("card", "in-sync")
    backup = lab.folder / "backup.json"
    backup.write_text(backplane(lab, "get", "/shelf:shelf", "--running", "--json"))
    backplane(lab, "load", backup, "--replace", "--running")
    assert lab.log("card").count("programmed") == calls
    backplane(lab, "rollback", 10)
    backplane(lab, "rollback", 25)
    lab.kill("card")
    lab.wait_state("card", "down")
    host(lab, MIRROR)
    holds(shelf)

    for name in ("all.xml", "all.json"):
        lab.kill("server")
        run(*lab.server_command("--export", lab.folder / name, modules=MODULES))
        shutil.rmtree(lab.data)
        run(*lab.server_command("--import", lab.folder / name, modules=MODULES))
        lab.server(*web.flags, modules=MODULES)
        lab.wait_state("card", "in-sync")
        holds(shelf)

    # XML has no types, so what it reads and writes back is the same as XML.
    shown = etree.tostring(web.read_xml(SHELF))
    assert b"backplane-json" not in shown
    web.ask("PUT", SHELF, 204, shown)
    assert etree.tostring(web.read_xml(SHELF)) == shown


def test_a_string_that_a_number_would_rewrite_stays_unless_it_is_a_key(lab, web):
    shelf = {"pin": "007", "pins": ["01", 1, "001"], "text-first": 7, "mark": [7], "dash": "-"}
    put(web, shelf)
    restart(lab, web)
    assert same(web.read(SHELF)[SHELF], shelf)
    assert "cannot be kept" in web.ask("PUT", SHELF, 400, {SHELF: {"safe": [{"pin": "07"}]}}).text
    error = web.error("PUT", SHELF, 400, {SHELF: {"mark": [1, "1"]}})
    assert error["error-path"] == "/shelf:shelf/mark[.='1']"
    web.error("PATCH", SHELF, 400, {SHELF: {"mark": ["7"]}})


@pytest.mark.parametrize(
    "content",
    [
        {"label": []},
        {"label": ["a"]},
        {"lable": []},
        {"mark": [[1]]},
        {"tray": [[]]},
        {"code": 1.5},
    ],
)
def test_an_array_where_none_belongs_is_refused(web, content):
    put(web, {"label": "kept", "mark": [], "tray": []})
    web.error("PUT", SHELF, 400, {SHELF: content})
    assert web.read(SHELF) == {SHELF: {"label": "kept"}}


def test_anyxml_is_a_resource_whatever_it_holds(web):
    for status, value in (201, [1, 2, 3]), (204, []), (204, None), (204, {"@": {"x:y": [1]}}):
        web.ask("PUT", SHELF + "/blob", status, {"shelf:blob": value})
        assert same(web.read(SHELF + "/blob"), {"shelf:blob": value})


def test_anydata_of_a_loaded_module_has_its_types_in_either_encoding(web):
    edit(web, "<extra><shelf><fan>3</fan><tray><id>x</id></tray></shelf></extra>")
    assert same(web.read(SHELF)[SHELF], {"extra": {"shelf": {"fan": 3, "tray": [{"id": "x"}]}}})
    put(web, {"extra": {"a": [1], "b": {"c": [None]}}})
    data = web.netconf.get_config()
    assert (values(data, "extra/a"), values(data, "b/c")) == (["1"], [""])


def test_an_export_that_was_edited_by_hand_has_the_last_word(lab, web):
    put(web, {"code": "7", "extra": {"a": [1]}})
    lab.kill("server")
    file = lab.folder / "all.xml"
    run(*lab.server_command("--export", file, modules=MODULES))
    file.write_text(file.read_text().replace(">1<", ">2<"))
    run(*lab.server_command("--import", file, modules=MODULES))
    lab.server(*web.flags, modules=MODULES)
    assert same(web.read(SHELF)[SHELF], {"code": "7", "extra": {"a": "2"}})


def test_annotations_are_heeded_or_refused(web):
    tag = {"ietf-netconf-with-defaults:default": True}
    put(web, {"fan": 5})
    put(web, {"label": "a", "fan": 30, "@fan": tag, "@label": {"unloaded:note": 1}})
    assert web.read(SHELF) == {SHELF: {"label": "a"}}
    web.error("PUT", SHELF, 400, {SHELF: {"fan": 31, "@fan": tag}})
    remark = {"shelf:remark": "x"}
    for content in (
        {"@": remark},
        {"label": "a", "@label": remark},
        {"mark": [1, 2], "@mark": [None, remark]},
        {"tray": [{"id": 1, "@": remark}]},
        {"@label": tag},
    ):
        assert web.error("PUT", SHELF, 400, {SHELF: content})["error-tag"] == "unknown-attribute"
    with refusal("unknown-attribute", "remark"):
        edit(web, '<label xmlns:s="urn:test:shelf" s:remark="x">a</label>')
    edit(web, '<label xmlns:v="urn:vendor" v:changed="1" xml:lang="en">b</label>')


def test_a_whole_configuration_may_give_each_entry_once(lab, web):
    twice = {SHELF: {"tray": [{"id": 1, "watts": 1}, {"id": 1, "watts": 2}]}}
    path = "/shelf:shelf/tray[id='1']"
    assert web.error("PUT", SHELF, 400, twice)["error-path"] == path
    assert web.error("POST", "/restconf/data", 400, twice)["error-path"] == path
    web.ask("PATCH", SHELF, 204, twice)
    shelf = '<shelf xmlns="urn:test:shelf">{}</shelf>'.format
    source = f"<source><config>{shelf('<tray><id>1</id></tray>') * 2}</config></source>"
    for operation in (
        "<copy-config><target><running/></target>{}</copy-config>",
        "<validate>{}</validate>",
    ):
        with refusal("bad-element", "twice"):
            web.netconf.rpc(operation.format(source))
    parts = shelf("<label>a</label>").replace(">", ' nc:operation="merge">', 1) + shelf(
        "<fan>1</fan>"
    )
    web.netconf.rpc(
        "<copy-config><target><running/></target>"
        f"<source><config>{parts}</config></source></copy-config>"
    )
    assert web.read(SHELF) == {SHELF: {"label": "a", "fan": 1}}
    file = lab.folder / "twice.json"
    file.write_text(json.dumps(twice))
    assert "twice" in backplane(lab, "load", file, "--replace", "--running", status=1)
    lab.kill("server")
    shutil.rmtree(lab.data)
    for flag in ("--startup", "--import"):
        assert path in lab.failed_server(flag, file, modules=MODULES)


def test_hexadecimal_types_are_in_lower_case(web):
    shelf = {name: CHOICES[name][-1] for name in ("mac", "uuid", "hex", "phys")}
    put(web, {name: value.upper() for name, value in shelf.items()})
    assert web.read(SHELF) == {SHELF: shelf}
    found = web.netconf.get_config("<shelf><mac>02:00:00:AA:bb:CC</mac></shelf>")
    assert values(found, "phys") == ["00:1b"]


@pytest.mark.parametrize(
    "leaf, texts",
    [
        ("gain", ["-", "+", "1.", ".5", "-.5", ""]),
        ("due", ["2024-14-01T10:00:00Z", "2023-02-29T10:00:00Z", "2024-01-00T10:00:00Z"]),
        ("due", ["2024-01-01T24:00:00Z", "2024-01-01T10:60:00Z", "2024-01-01T10:00:61Z"]),
        ("due", ["2024-01-01T10:00:00+77:00", "2024-01-01T10:00:00.5-01:60"]),
    ],
)
def test_a_decimal_needs_digits_and_a_date_must_exist(web, leaf, texts):
    for text in texts:
        with refusal("invalid-value"):
            edit(web, f"<{leaf}>{text}</{leaf}>")


def test_a_password_that_is_given_again_changes_nothing(lab, web):
    def hashed(password):
        put(web, {"password": password})
        return web.read(SHELF)[SHELF]["password"]

    first = hashed("$0$one")
    assert first.startswith("$6$") and first == hashed("$0$one") == hashed(first)
    assert hashed("$0$two") != first
    for password in ("$0$a\nsecret", "$0$" + "secret" * 100):
        assert "secret" not in web.ask("PUT", SHELF, 400, {SHELF: {"password": password}}).text
