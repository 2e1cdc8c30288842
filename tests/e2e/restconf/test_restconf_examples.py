"""The examples of RFC 8040 appendix B and RFC 8072 appendix A, on our own model."""

import json
from urllib.parse import quote

import pytest
from lxml import etree

from support.client import values
from support.https import JSON, XML, Https, as_xml
from support.lab import MODELS
from support.rack import host

STOCK = "gallery:gallery/stock"
PAINTER = STOCK + "/painter=Ana%20Sol"
SERIES = PAINTER + "/series=Blue"
TOUR = "gallery:gallery/tour=short"
WORK = "/gallery:gallery/stock/painter[name='Ana Sol']/series[name='Blue']/work[name='Sea']"
BLUE = {
    "name": "Blue",
    "year": 1901,
    "loan": {"lender": "a", "reference": "b"},
    "work": [{"name": "Sea", "wall": "north"}],
}
ALL = {
    "stock": {"painter": [{"name": "Ana Sol", "series": [BLUE]}]},
    "tour": [{"name": "short", "stop": [{"index": 5, "work": WORK}, {"index": 3}]}],
    "lights": {"level": "0.5"},
}
CARD = """
import backplane
sil = backplane.Sil()
sil.get("/g:gallery/stock/painter/series/visits")(lambda get: 42)
sil.init(lambda: sil.declare_stream("security"))

@sil.rpc("/g:guide")
def guide(call):
    sil.notify("/g:alarm", {"room": "east\\nwing", "severity": call.input["minutes"]}, "security")
"""


@pytest.fixture
def web(lab):
    session = Https(lab, modules=[MODELS / "gallery.yang"])
    created = session.ask("POST", "/restconf/data", 201, {"gallery:gallery": ALL})
    assert created.headers["Location"] == session.url("gallery:gallery")
    return session


@pytest.fixture(params=["json", "xml"])
def encode(request):
    return lambda body: body if request.param == "json" else as_xml(*next(iter(body.items())))


def stops(web):
    return [stop["index"] for stop in web.read(TOUR)["gallery:tour"][0]["stop"]]


def test_b1_discovery(web):
    meta = web.ask("GET", "/.well-known/host-meta", 200, Accept="application/xrd+xml")
    assert meta.headers["Content-Type"] == "application/xrd+xml"
    assert dict(etree.fromstring(meta.content)[0].attrib) == {
        "rel": "restconf",
        "href": "/restconf",
    }
    assert web.read("/restconf") == {
        "ietf-restconf:restconf": {
            "data": {},
            "operations": {},
            "yang-library-version": "2019-01-04",
        }
    }
    assert values(web.read_xml("/restconf"), "yang-library-version") == ["2019-01-04"]
    assert web.read("/restconf?depth=1") == {"ietf-restconf:restconf": {}}
    assert web.read_xml("/restconf/yang-library-version").text == "2019-01-04"
    operations = web.read("/restconf/operations")["ietf-restconf:operations"]
    assert operations["gallery:guide"] == [None] and "ietf-netconf:lock" not in operations
    offered = values(
        web.read_xml("ietf-restconf-monitoring:restconf-state/capabilities"), "capability"
    )
    for name in (
        "defaults:1.0?basic-mode=explicit",
        "depth:1.0",
        "yang-patch:1.0",
        "with-origin:1.0",
    ):
        assert "urn:ietf:params:restconf:capability:" + name in offered


def test_b1_every_module_can_be_downloaded(web):
    modules = web.read("ietf-yang-library:modules-state")["ietf-yang-library:modules-state"][
        "module"
    ]
    for module in modules:
        text = web.ask("GET", module["schema"], 200, Accept="application/yang")
        assert (
            text.headers["Content-Type"] == "application/yang"
            and f"module {module['name']}" in text.text
        )
    [location] = web.read("ietf-yang-library:yang-library/module-set=all/module=gallery/location")[
        "ietf-yang-library:location"
    ]
    text = (MODELS / "gallery.yang").read_text()
    assert web.ask("GET", location, 200).text == text
    asked = {"ietf-netconf-monitoring:input": {"identifier": "gallery"}}
    answer = web.ask("POST", "/restconf/operations/ietf-netconf-monitoring:get-schema", 200, asked)
    assert answer.json() == {"ietf-netconf-monitoring:output": {"data": text}}


def test_b2_create_edit_and_replace(web, encode):
    created = web.ask("POST", STOCK, 201, encode({"gallery:painter": [{"name": "Bo Li"}]}))
    assert created.headers["Location"] == web.url(STOCK + "/painter=Bo%20Li")
    assert created.content == b"" and {"ETag", "Last-Modified"} <= set(created.headers)
    assert (
        web.error("POST", STOCK, 409, encode({"gallery:painter": [{"name": "Bo Li"}]}))["error-tag"]
        == "data-exists"
    )
    web.ask("PATCH", SERIES, 204, encode({"gallery:series": [{"year": 1902}]}))
    web.ask("PUT", SERIES + "/school", 201, encode({"gallery:school": "gallery:cubism"}))
    assert web.read(SERIES) == {
        "gallery:series": [BLUE | {"year": 1902, "school": "gallery:cubism"}]
    }
    both = {"gallery:tickets": 7, "gallery:gallery": {"lights": {"level": "0.7"}}}
    web.ask("PATCH", "/restconf/data", 204, encode({"ietf-restconf:data": both}))
    assert web.read("gallery:tickets") == {"gallery:tickets": 7} and stops(web) == [5, 3]
    web.ask("PUT", "/restconf/data", 204, encode({"ietf-restconf:data": both}))
    assert web.read("/restconf/data?content=config") == {"ietf-restconf:data": both}


def test_b2_a_stale_condition_changes_nothing(web):
    old = web.ask("GET", SERIES, 200).headers
    assert web.ask("GET", SERIES, 304, If_None_Match=f'"x", W/{old["ETag"]}').content == b""
    web.ask("GET", SERIES, 304, If_Modified_Since=old["Last-Modified"])
    assert (
        web.ask("GET", SERIES, 200, Accept=XML, If_None_Match=old["ETag"]).headers["ETag"]
        != old["ETag"]
    )
    new = web.ask(
        "PATCH",
        SERIES + "/year",
        204,
        {"gallery:year": 1},
        If_Match=old["ETag"],
        If_Unmodified_Since=old["Last-Modified"],
    ).headers
    assert (
        old["ETag"]
        != new["ETag"]
        == web.ask("GET", SERIES, 200, If_None_Match=old["ETag"]).headers["ETag"]
    )
    for condition in (
        {"If_Match": old["ETag"]},
        {"If_Unmodified_Since": "Thu, 26 Jan 2017 20:56:30 GMT"},
        {"If_None_Match": "*"},
    ):
        assert (
            web.ask("PUT", SERIES + "/year", 412, {"gallery:year": 2}, **condition).headers["ETag"]
            == new["ETag"]
        )
    assert web.read(SERIES + "/year") == {"gallery:year": 1}
    web.ask("PUT", "gallery:tickets", 412, {"gallery:tickets": 2}, If_Match="*")
    web.ask("PUT", "gallery:tickets", 201, {"gallery:tickets": 2}, If_None_Match="*")


def test_b3_content(lab, web):
    host(lab, CARD)
    assert (
        web.read(SERIES + "?content=all")
        == web.read(SERIES)
        == {"gallery:series": [BLUE | {"visits": 42}]}
    )
    assert web.read(SERIES + "?content=config") == {"gallery:series": [BLUE]}
    assert web.read(PAINTER + "?content=nonconfig") == {
        "gallery:painter": [{"name": "Ana Sol", "series": [{"name": "Blue", "visits": 42}]}]
    }
    assert web.read(TOUR + "?content=nonconfig") == {"gallery:tour": [{"name": "short"}]}
    assert "ETag" not in web.ask("GET", SERIES + "/visits", 200).headers


def test_b3_depth_and_fields(web):
    assert web.read("gallery:gallery?depth=unbounded") == {"gallery:gallery": ALL}
    assert web.read("gallery:gallery?depth=1") == {"gallery:gallery": {}}
    assert web.read("gallery:gallery?depth=3") == {
        "gallery:gallery": {
            "stock": {"painter": [{}]},
            "tour": [{"name": "short", "stop": [{}, {}]}],
            "lights": {"level": "0.5"},
        }
    }
    assert web.read("/restconf/data?depth=2&content=config") == {
        "ietf-restconf:data": {"gallery:gallery": {}}
    }
    for fields, wanted in [
        ("year;loan/lender", {"year": 1901, "loan": {"lender": "a"}}),
        ("loan(lender;reference);year", {"year": 1901, "loan": BLUE["loan"]}),
        ("loan/lender&depth=1", {"loan": {"lender": "a"}}),
    ]:
        assert web.read(f"{SERIES}?fields={fields}") == {
            "gallery:series": [{"name": "Blue"} | wanted]
        }
    data = web.read("/restconf/data?fields=ietf-yang-library:modules-state/module(name;revision)")
    [(name, state)] = data["ietf-restconf:data"].items()
    assert (
        list(state) == ["module"]
        and {"name": "gallery", "revision": "2026-12-18"} in state["module"]
    )


def test_b3_insert_and_point(web, encode):
    created = web.ask("POST", TOUR + "?insert=first", 201, encode({"gallery:stop": [{"index": 1}]}))
    assert created.headers["Location"] == web.url(TOUR + "/stop=1")
    point = quote(f"/{TOUR}/stop=1", safe="")
    web.ask(
        "POST", f"{TOUR}?insert=after&point={point}", 201, encode({"gallery:stop": [{"index": 2}]})
    )
    web.ask(
        "PUT",
        f"{TOUR}/stop=3?insert=before&point={point}",
        204,
        encode({"gallery:stop": [{"index": 3}]}),
    )
    web.ask("PUT", f"{TOUR}/stop=1?insert=last", 204, encode({"gallery:stop": [{"index": 1}]}))
    assert stops(web) == [3, 2, 5, 1]
    web.ask("POST", TOUR, 201, encode({"gallery:language": ["a,b"]}))
    point = quote(f"/{TOUR}/language=a%2Cb", safe="")
    web.ask("POST", f"{TOUR}?insert=before&point={point}", 201, encode({"gallery:language": ["c"]}))
    assert web.read(TOUR + "/language") == {"gallery:language": ["c", "a,b"]}


def test_b3_with_defaults(web):
    def series(mode):
        return web.read(f"{SERIES}?with-defaults={mode}")["gallery:series"][0]

    assert series("explicit") == BLUE and series("report-all") == BLUE | {"floor": 1}
    assert series("report-all-tagged")["@floor"] == {"ietf-netconf-with-defaults:default": True}
    assert web.read(SERIES + "/floor") == {"gallery:floor": 1}
    web.ask("PATCH", SERIES + "/floor", 204, {"gallery:floor": 1})
    assert series("trim") == BLUE and series("explicit") == series("report-all-tagged") == BLUE | {
        "floor": 1
    }


def test_b3_streams_filter_and_replay(lab, web):
    host(lab, CARD)
    access = "ietf-restconf-monitoring:restconf-state/streams/stream=security/access=%s/location"
    where = {
        kind: web.read(access % kind)["ietf-restconf-monitoring:location"]
        for kind in ("json", "xml")
    }
    severe = web.events(where["json"], filter="/gallery:alarm/severity >= 5 or /nothing")
    every = web.events(where["xml"])
    for minutes in (1, 9):
        web.ask(
            "POST",
            "/restconf/operations/gallery:guide",
            204,
            {"gallery:input": {"minutes": minutes}},
        )
    event = json.loads(next(severe))["ietf-restconf:notification"]
    assert event["gallery:alarm"] == {"room": "east\nwing", "severity": 9}
    first = etree.fromstring(next(every))
    assert (values(first, "room"), values(first, "severity")) == (["east\nwing"], ["1"])
    replayed = web.events(
        where["json"], **{"start-time": "2014-10-25T10:02:00Z", "stop-time": event["eventTime"]}
    )
    assert [list(json.loads(data)["ietf-restconf:notification"])[1] for data in replayed] == [
        "gallery:alarm"
    ] * 2 + ["nc-notifications:replayComplete", "nc-notifications:notificationComplete"]
    for query in (
        "start-time=2999-01-01T00:00:00Z",
        "stop-time=2014-10-25T10:02:00Z",
        "start-time=x",
        "filter=((",
        "depth=1",
    ):
        web.ask("GET", f"{where['json']}?{query}", 400)
    web.ask("GET", "/streams/nothing/json", 404)
    web.ask("GET", where["json"], 406, Accept=JSON)


def patch(web, encode, path, status, *edits):
    numbered = [
        {"edit-id": f"e{n}", "operation": operation, "target": target, **more}
        for n, (operation, target, more) in enumerate(edits, 1)
    ]
    body = encode(
        {"ietf-yang-patch:yang-patch": {"patch-id": "p1", "comment": "why", "edit": numbered}}
    )
    kind = "application/yang-patch+" + ("json" if isinstance(body, dict) else "xml")
    result = web.ask("PATCH", path, status, body, Content_Type=kind, Accept=JSON).json()[
        "ietf-yang-patch:yang-patch-status"
    ]
    assert result.pop("patch-id") == "p1"
    return result


def work(name, member="gallery:work"):
    return "create", f"/work={name}", {"value": {member: [{"name": name, "wall": "south"}]}}


def test_a1_an_edit_that_fails_is_named_and_nothing_stays(web, encode):
    [edit] = patch(web, encode, SERIES, 409, work("Sky"), work("Sea"), work("Sun"))["edit-status"][
        "edit"
    ]
    [error] = edit["errors"]["error"]
    assert (edit["edit-id"], error["error-tag"], error["error-path"]) == ("e2", "data-exists", WORK)
    for operation in ("delete", "move"):
        assert "edit-status" in patch(web, encode, TOUR, 404, (operation, "/stop=8", {}))
    assert web.read("gallery:gallery") == {"gallery:gallery": ALL}


def test_a1_create_insert_move_and_the_datastore(web, encode):
    assert patch(web, encode, SERIES, 200, work("Sky"), work("Sun", "work")) == {"ok": [None]}
    assert values(web.netconf.get_config(), "work/name") == ["Sea", "Sky", "Sun"]
    patch(
        web,
        encode,
        TOUR,
        200,
        (
            "insert",
            "/stop=6",
            {"point": "/stop=5", "where": "after", "value": {"gallery:stop": [{"index": 6}]}},
        ),
    )
    patch(web, encode, TOUR, 200, ("move", "/stop=5", {"point": "/stop=3", "where": "after"}))
    assert stops(web) == [6, 3, 5]
    locker = {"row": "a", "owner": "b", "tag": "c"}
    patch(
        web,
        encode,
        "/restconf/data",
        200,
        ("create", "/gallery:tickets", {"value": {"gallery:tickets": 42}}),
        ("merge", "/gallery:gallery/lights", {"value": {"gallery:lights": {"level": "0.9"}}}),
        ("replace", "/gallery:locker=a,b,c", {"value": {"gallery:locker": [locker]}}),
        ("remove", "/gallery:locker=x,y,z", {}),
    )
    assert web.read("gallery:locker") == {"gallery:locker": [locker]}
    assert values(web.netconf.get(), "commit/comment")[-1] == "p1: why"


def test_edits_that_are_valid_only_together_succeed(web, encode):
    drop_work = ("delete", "/stock/painter=Ana%20Sol/series=Blue/work=Sea", {})
    [error] = patch(web, encode, "gallery:gallery", 409, drop_work)["errors"]["error"]
    assert error["error-app-tag"] == "instance-required"
    patch(web, encode, "gallery:gallery", 200, drop_work, ("delete", "/tour=short/stop=5", {}))
    assert stops(web) == [3]


def test_a_patch_status_in_xml(web):
    body = as_xml(
        "ietf-yang-patch:yang-patch",
        {"patch-id": "<p>", "edit": {"edit-id": 1, "operation": "delete", "target": "/stop=8"}},
    )
    answer = etree.fromstring(
        web.ask("PATCH", TOUR, 404, body, Content_Type="application/yang-patch+xml").content
    )
    assert answer.tag == "{urn:ietf:params:xml:ns:yang:ietf-yang-patch}yang-patch-status"
    assert values(answer, "patch-id") == ["<p>"]
    assert values(answer, "edit-status/edit/errors/error/error-tag") == ["data-missing"]


@pytest.mark.parametrize(
    "key", ["a/b", "a,b", "100%", "%2F", 'it\'s "x"', "", "a=b?c#d+e f", "..x", "\U0001f600"]
)
def test_any_key_addresses_exactly_one_entry(web, key):
    entries = [{"row": key, "owner": owner, "tag": key} for owner in (key, key + "x")]
    places = [
        web.ask("POST", "/restconf/data", 201, {"gallery:locker": [entry]}).headers["Location"]
        for entry in entries
    ]
    assert places[0] == web.url("gallery:locker=" + ",".join([quote(key, safe="")] * 3))
    assert json.loads(web.curl(places[0])[2]) == {"gallery:locker": entries[:1]}
    web.ask("DELETE", places[0], 204)
    assert web.read("gallery:locker") == {"gallery:locker": entries[1:]}


@pytest.mark.parametrize(
    "method, path, body, status, words",
    [
        ("GET", "gallery:galery", None, 404, "did you mean gallery:gallery"),
        ("GET", "gallery", None, 400, "write gallery:gallery"),
        ("GET", STOCK + "/painter=x", None, 404, "there is no data"),
        ("GET", STOCK + "/painter/series", None, 400, "needs its keys"),
        ("GET", "gallery:locker=a,b", None, 400, "takes 3 key(s), not 2"),
        ("GET", TOUR + "/stop=x", None, 400, "key index"),
        ("GET", STOCK + "?depth=0", None, 400, "from 1 to 65535"),
        ("GET", STOCK + "?depht=1", None, 400, "did you mean depth"),
        ("GET", STOCK + "?depth=1&depth=1", None, 400, "twice"),
        ("GET", STOCK + "?content=some", None, 400, "content must be"),
        ("GET", STOCK + "?with-defaults=x", None, 400, "with-defaults must be"),
        ("GET", STOCK + "?with-origin", None, 400, "takes no query parameter"),
        ("GET", STOCK + "?fields=painter(name", None, 400, "not closed"),
        ("GET", STOCK + "?fields=x", None, 400, "no node"),
        ("GET", "/restconf/operations/gallery:guide", None, 405, "takes POST"),
        ("GET", "/restconf/ds/ietf-datastores:startup", None, 404, "no datastore"),
        ("GET", "/nothing", None, 404, "no resource"),
        ("DELETE", "/restconf/data", None, 405, "takes GET"),
        ("DELETE", STOCK + "/painter", None, 400, "needs its keys"),
        ("DELETE", STOCK + "/painter=x", None, 409, "does not exist"),
        ("DELETE", PAINTER + "/name", None, 400, "keys of an entry"),
        ("PUT", SERIES, None, 400, "needs a body"),
        ("PUT", SERIES, {"gallery:series": [{"name": "Red"}]}, 400, "keys of an entry"),
        ("PUT", SERIES, {"gallery:year": 1}, 400, "gallery:series"),
        ("PUT", SERIES + "/visits", {"gallery:visits": 1}, 405, "takes GET"),
        ("PUT", SERIES + "/year", {"gallery:year": "x"}, 400, "uint16"),
        (
            "PATCH",
            STOCK + "/painter=x",
            {"gallery:painter": [{"name": "x"}]},
            404,
            "PUT creates it",
        ),
        ("POST", STOCK + "/painter=x", {"gallery:series": [{"name": "x"}]}, 404, "no data"),
        ("POST", STOCK, {"gallery:painter": [{"name": "x"}, {"name": "y"}]}, 400, "exactly one"),
        ("POST", SERIES, {"gallery:work": [{"name": "x"}]}, 409, "wall"),
        ("POST", STOCK + "?insert=first", {"gallery:painter": [{"name": "x"}]}, 400, "not ordered"),
        ("POST", TOUR + "?insert=after", {"gallery:stop": [{"index": 9}]}, 400, "point"),
        ("POST", "/restconf/operations/ietf-netconf:commit", None, 501, "NETCONF session"),
        ("POST", "/restconf/operations/gallery:guide", {"input": {}}, 400, "gallery:input"),
    ],
)
def test_a_bad_request_names_its_cause_and_changes_nothing(web, method, path, body, status, words):
    assert words in web.error(method, path, status, body)["error-message"]
    assert web.read("/restconf/data?content=config") == {
        "ietf-restconf:data": {"gallery:gallery": ALL}
    }


def test_a_bad_parameter_is_named_from_input_on(web):
    asked = ("POST", "/restconf/operations/gallery:guide", 400, {"gallery:input": {"minutes": -3}})
    assert web.error(*asked)["error-path"] == "/gallery:input/minutes"
    assert values(etree.fromstring(web.ask(*asked, Accept=XML).content), "error-path") == [
        "/g:input/g:minutes"
    ]
    web.ask("GET", TOUR + "/stop", 400, Accept=XML)
