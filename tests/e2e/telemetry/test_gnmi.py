"""gNMI's Capabilities, Get and Set."""

import pytest

from support.chassis import inject_fault
from support.client import values
from support.gnmi import Gnmi, grpc, path, serve, status, update
from support.lab import free_port, wait_for
from support.rack import host
from support.watched import CARD, MODULES, hide, link, site

LINK = "/site/link[name=a]"


@pytest.fixture
def gnmi(lab):
    return serve(lab, modules=MODULES)


def test_logins_capabilities_and_reflection(gnmi):
    answer = gnmi.guest().call("Capabilities", "Capability")
    models = {model.name: model.version for model in answer.supported_models}
    assert (answer.gNMI_version, models["example-chassis"]) == ("0.10.0", "2026-12-17")
    assert sorted(answer.supported_encodings) == [0, 2, 4]
    for stranger in gnmi.guest("wrong"), Gnmi(gnmi.https, gnmi.port, []):
        with status("UNAUTHENTICATED"):
            stranger.get("/site")
    plain = grpc.insecure_channel(f"127.0.0.1:{gnmi.port}", [("grpc.enable_http_proxy", 0)])
    with plain, status("UNAVAILABLE"):
        plain.unary_unary("/gnmi.gNMI/Get")(b"", timeout=60)
    reflect = gnmi.channel.stream_stream(
        "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo"
    )
    services, file = reflect(iter([b"\x3a\x00", b"\x22\x09gnmi.gNMI"]), timeout=60)
    assert b"gnmi.gNMI" in services and b"SubscriptionList" in file


def test_a_port_that_is_taken_or_has_no_login_is_refused(lab, gnmi):
    assert "--gnmi-port needs" in lab.failed_server("--gnmi-port", free_port())
    flags = (
        "--data-dir",
        lab.folder / "other",
        "--ycontrol",
        lab.bus + "2",
        "--socket",
        f"{lab.socket}2",
    )
    lab.data, lab.socket, lab.bus = flags[1], flags[5], flags[3]
    assert "--gnmi-port" in lab.failed_server(*gnmi.https.flags[2:])


def test_get_by_type_encoding_wildcard_and_depth(lab, gnmi):
    lab.admin.edit(
        site(link("a", "<tag>x</tag><hop><id>1</id></hop>"), link("b"), "<secret>s</secret>")
    )
    host(lab, CARD)
    config = {"name": "a", "cost": 1, "tag": ["x"], "hop": [{"id": 1}]}
    assert gnmi.get(LINK, type="CONFIG") == {LINK: config}
    assert gnmi.get(LINK, type="STATE", encoding="JSON_IETF") == {
        LINK: {"watched:name": "a", "watched:state": {"status": "up", "octets": "1"}}
    }
    assert gnmi.get(LINK + "/state", "/site/secret", encoding="PROTO") == {
        LINK + "/state/status": "up",
        LINK + "/state/octets": 2,
        "/site/secret": "****",
    }
    both = {f"/site/link[name={name}]/state/status": "up" for name in "ab"}
    for pattern in "/site/link/state/status", "/site/link[name=*]/*/status", "/site/.../status":
        assert gnmi.get(pattern) == both
    assert gnmi.get(LINK, extension=[{"depth": {"level": 1}}]) == {
        LINK: {"name": "a", "cost": 1, "tag": ["x"]}
    }
    assert list(gnmi.get("/", use_models=[{"name": "watched"}])[""]) == ["site"]
    prefix = path("/site", target="box", origin="watched")
    (answer,) = gnmi.call("Get", prefix=prefix, path=[path("/secret")]).notification
    assert (answer.prefix.target, answer.prefix.origin) == ("box", "watched")
    for code, request in [
        ("NOT_FOUND", {"path": [path("/site/link[name=z]")]}),
        ("UNIMPLEMENTED", {"path": [path("/site/lynx")]}),
        ("UNIMPLEMENTED", {"encoding": "ASCII"}),
        ("UNIMPLEMENTED", {"path": [path("/site", origin="cli")]}),
        ("UNIMPLEMENTED", {"path": [{"element": ["site"]}]}),
        ("INVALID_ARGUMENT", {"path": [path("/site/link[id=a]")]}),
    ]:
        with status(code):
            gnmi.call("Get", **request)


def test_an_ambiguous_name_lists_its_choices(lab):
    (lab.folder / "twin.yang").write_text(
        'module twin { namespace "urn:twin"; prefix t; container site { leaf a { type string; } } }'
    )
    gnmi = serve(lab, modules=[*MODULES, lab.folder / "twin.yang"])
    with status("INVALID_ARGUMENT", "twin:site", "watched:site"):
        gnmi.get("/site")
    gnmi.call("Set", update=[update(path("/site/a", origin="twin"), "x")])
    gnmi.set({"/filters/name": "the user's own"})
    assert gnmi.get("/twin:site") == {"/twin:site": {"a": "x"}}
    assert values(lab.admin.get_config('<filters xmlns="urn:test:watched"/>'), "name") == [
        "the user's own"
    ]


def test_scalars_go_both_ways(gnmi):
    given = {
        "/site/types/offset": ("int_val", -3),
        "/site/types/big": ("uint_val", 2**64 - 1),
        "/site/types/ratio": ("double_val", 0.1),
        "/site/types/blob": ("bytes_val", b"\0\xff"),
        "/site/types/on": ("bool_val", True),
        "/site/types/medium": ("string_val", "watched:fibre"),
    }
    gnmi.set({where: {kind: value} for where, (kind, value) in given.items()})
    updates = gnmi.call("Get", path=[path("/site/types")], encoding="PROTO").notification[0].update
    found = [(kind := one.val.WhichOneof("value"), getattr(one.val, kind)) for one in updates]
    assert found == list(given.values())
    tags = {"leaflist_val": {"element": [{"string_val": "y"}, {"string_val": "x"}]}}
    gnmi.set({"/site/types": {"medium": "fibre", "big": 7}, LINK + "/tag": tags})
    gnmi.set({"/site/types/ratio": {"decimal_val": {"digits": -5, "precision": 2}}})
    assert list(gnmi.get("/site/types/ratio", "/site/types/big", LINK + "/tag").values()) == [
        -0.05,
        7,
        ["y", "x"],
    ]


def test_set_deletes_replaces_and_updates_in_one_transaction(lab, gnmi):
    def names():
        return values(lab.admin.get_config(), "link/name")

    gnmi.set({"/site/link": [{"name": name, "cost": 5, "tag": ["x"]} for name in "abc"]})
    answer = gnmi.set(
        {LINK + "/host": "h"},
        {LINK: {"link": [{"tag": ["y"]}]}},
        ["/site/link[name=b]", "/site/motto"],
    )
    assert [result.op for result in answer.response] == [1, 1, 2, 3]
    assert gnmi.get(LINK) == {LINK: {"name": "a", "cost": 1, "tag": ["y"], "host": "h"}}
    gnmi.set(replace={"/site/link": [{"name": "d"}, {"name": "c"}]})
    for code, bad in [
        ("INVALID_ARGUMENT", {LINK + "/cost": 300}),
        ("INVALID_ARGUMENT", {LINK: {"name": "other"}}),
        ("INVALID_ARGUMENT", {LINK + "/cost": None}),
        ("INVALID_ARGUMENT", {LINK + "/state/status": "up"}),
        ("INVALID_ARGUMENT", {"/site/link/cost": 1}),
        ("INVALID_ARGUMENT", {"/site/motto": {"json_val": b'"a","secret":"b"'}}),
        ("NOT_FOUND", {"/site/lynx": 1}),
        ("UNIMPLEMENTED", {"/site/motto": {"ascii_val": "a"}}),
    ]:
        with status(code):
            gnmi.set(bad, delete=["/site/link"])
    assert names() == ["d", "c"]
    gnmi.set(delete=["/site/link[name=*]"])
    assert names() == []
    hide(lab.admin)
    gnmi.set({"/filters": {"name": "goes"}})
    gnmi.set(replace={"/": {"site": {"motto": "m"}}})
    running = lab.admin.get_config()
    assert (values(running, "motto"), values(running, "filters"), values(running, "user-name")) == (
        ["m"],
        [],
        ["guest"],
    )
    assert "gnmi" in values(lab.admin.get("<history/>"), "protocol")


def test_a_cards_refusal_and_a_lock_have_their_codes(lab, gnmi):
    lab.cards(1)
    gnmi.set({"/chassis/card[slot=1]": {}})
    inject_fault(lab.admin, 1, "commit")
    with status("ABORTED", "card1", "injected fault"):
        gnmi.set({"/chassis/card[slot=1]/port[name=a]/mtu": 2000})
    lab.admin.rpc("<lock><target><running/></target></lock>")
    with status("FAILED_PRECONDITION", "locked"):
        gnmi.set({"/site/motto": "m"})


def test_a_restricted_user(lab, gnmi):
    lab.admin.edit(site(link("a"), link("b")))
    hide(lab.admin, "/w:site/w:link[w:name='b']")
    guest = gnmi.guest()
    assert guest.get("/site/link/cost") == {LINK + "/cost": 1}
    with status("PERMISSION_DENIED"):
        guest.set({"/site/motto": "m"})


def test_commit_confirmed(lab, gnmi):
    def commit(change=None, id="one", **action):
        gnmi.set(change, extension=[{"commit": {"id": id, **action}}])

    def motto():
        return values(lab.admin.get_config(), "motto")

    with status("FAILED_PRECONDITION"):
        commit(confirm={})
    commit({"/site/motto": "kept"}, commit={})
    for attempt in lambda: gnmi.set({"/site/motto": "x"}), lambda: commit(commit={}):
        with status("FAILED_PRECONDITION"):
            attempt()
    with status("INVALID_ARGUMENT"):
        commit(id="two", confirm={})
    lab.admin.edit(site("<motto>another's draft</motto>"), "candidate")
    commit(confirm={})
    assert motto() == ["kept"]
    commit({"/site/motto": "cancelled"}, commit={})
    commit(cancel={})
    assert motto() == ["kept"]
    commit({"/site/motto": "expires"}, commit={})
    assert motto() == ["expires"]
    commit(set_rollback_duration={"rollback_duration": {"seconds": 1}})
    wait_for(motto, ["kept"])


def test_wildcards_of_a_set_stay_in_their_origin(lab, gnmi):
    lab.admin.edit(site(link("a")))
    hide(lab.admin)
    for where in "/site/link[name=*]", "/site/...":
        with status("INVALID_ARGUMENT", "wildcards"):
            gnmi.set(replace={where: {"name": "b"}})
    with status("INVALID_ARGUMENT"):
        gnmi.set(delete=["/site/...[name=z]"])
    for origin in "openconfig", "example-chassis":
        gnmi.call("Set", delete=[path(where, origin=origin) for where in ("/", "/*", "/...")])
    assert values(lab.admin.get_config(), "link/name") == ["a"]
    gnmi.set(delete=["/*"])
    running = lab.admin.get_config()
    assert (values(running, "link/name"), values(running, "user-name")) == ([], ["guest"])


def test_startup_follows_a_set_once_it_is_confirmed(lab):
    def saved():
        return values(lab.admin.get_config(source="startup"), "motto")

    gnmi = serve(lab, "--with-startup", modules=MODULES)
    gnmi.set({"/site/motto": "plain"})
    gnmi.set({"/site/motto": "tried"}, extension=[{"commit": {"id": "a", "commit": {}}}])
    assert saved() == ["plain"]
    gnmi.set(extension=[{"commit": {"id": "a", "confirm": {}}}])
    assert saved() == ["tried"]


def test_operational_leaves_out_the_state_that_repeats_configuration(lab):
    mtu = "leaf mtu { type uint16; default 1500; }"
    (lab.folder / "twice.yang").write_text(
        'module twice { namespace "urn:twice"; prefix t; container port {'
        f" container config {{ {mtu} }}"
        f" container state {{ config false; {mtu} leaf speed {{ type uint8; }} }} }} }}"
    )
    gnmi = serve(lab, modules=[lab.folder / "twice.yang"])
    getter = 'sil.get("/twice:port/state")(lambda get: {"mtu": 1500, "speed": 10})'
    host(lab, f"import backplane\nsil = backplane.Sil()\n{getter}")
    assert gnmi.get("/port", type="STATE") == {"/port": {"state": {"mtu": 1500, "speed": 10}}}
    assert gnmi.get("/port", type="OPERATIONAL") == {"/port": {"state": {"speed": 10}}}
