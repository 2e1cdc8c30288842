"""Long replies come in parts, from one state; lists come in pages; and work has limits."""

import json
import signal

import pytest
from lxml import etree

from support import rack
from support.chassis import card, chassis, port
from support.cli import backplane
from support.client import RpcError, filtered, find_all, values
from support.https import JSON, XML, Https
from support.lab import CHASSIS, IS_SANITIZED, refusal, wait_for
from support.recorder import Recorder

MODULE = """module fib { namespace "urn:fib"; prefix f;
  container fib { config false;
    list route { key n; leaf n { type uint32; }
      leaf hop { type string; } leaf note { type string; } }
    list event { leaf n { type uint32; } } }
  leaf-list word { type string; ordered-by user; } }"""
CARD = """import backplane
sil = backplane.Sil()
@sil.get("/fib:fib/route")
def routes(get):
    for n in range(%d):
        yield {"n": n, "hop": "last" if n > 39_990 else "any", "note": "x" * 200}
    yield {"n": 0}
@sil.get("/fib:fib/event")
def events(get):
    return [{"n": n % 2} for n in range(5)]
""".replace(
    "n % 2", "n %% 2"
)
PAGING = "urn:ietf:params:xml:ns:yang:ietf-list-pagination"
PORT = "/example-chassis:chassis/card/port"
PORTS = chassis(card(1, "<port/>"))
ROUTES = "fib:fib/route"


def fib(content="<route/>"):
    return f'<fib xmlns="urn:fib">{content}</fib>'


def modules(lab):
    (lab.folder / "fib.yang").write_text(MODULE)
    return [CHASSIS, lab.folder / "fib.yang"]


def table(lab, routes=40_000):
    admin = lab.server(modules=modules(lab))
    rack.host(lab, CARD % routes)
    return admin


def ports(count, *content):
    return chassis(card(1, *(port(f"p{n}", *content) for n in range(count))))


def page(**parameters):
    given = "".join(f"<{name}>{value}</{name}>" for name, value in parameters.items())
    return f'<list-pagination xmlns="{PAGING}-nc">{given}</list-pagination>'


def notes(data, name):
    return {key.split("}")[1]: value for key, value in find_all(data, name)[0].attrib.items()}


def start_unread(client, operation):
    """Returns when the reply has begun to arrive."""
    client.start(operation)
    client.unread += client.socket.recv(100)


@pytest.mark.parametrize("chunked", [True, False])
def test_a_long_list_arrives_whole_and_each_key_once(lab, chunked):
    table(lab)
    client = lab.client(chunked=chunked)
    assert values(client.get(fib()), "route/n") == [str(n) for n in range(40_000)]
    found = client.get(fib("<route><hop>last</hop><n/></route>"))
    assert (len(values(found, "n")), values(found, "note")) == (9, [])
    by_xpath = client.rpc('<get><filter type="xpath" select="/fib:fib/route"/></get>')
    assert len(values(by_xpath, "route/n")) == 40_000


def test_a_slow_reader_sees_one_state_and_holds_up_no_commit(lab):
    admin = lab.server()
    admin.edit(ports(8000, f"<description>{'a' * 1000}</description>"))
    reader = lab.client()
    reader.subscribe()
    start_unread(reader, "<get-config><source><running/></source></get-config>")
    admin.edit(ports(8000, "<description>b</description>"))
    admin.edit(chassis(card(1, attributes='nc:operation="delete"')))
    assert values(reader.reply(), "description") == ["a" * 1000] * 8000
    assert not reader.events and values(reader.event("netconf-config-change"), "target")


def test_a_slow_reader_of_a_table_holds_up_no_card(lab):
    admin = table(lab)
    reader = lab.client()
    start_unread(reader, f"<get>{filtered(fib())}</get>")
    assert len(values(admin.get(fib("<event/>")), "n")) == 5
    assert len(values(reader.reply(), "route/n")) == 40_000


def test_a_card_that_dies_half_way_gives_an_error_after_the_data(lab):
    admin = table(lab)
    start_unread(admin, f"<get>{filtered(fib())}</get>")
    lab.kill("card")
    with refusal("operation-failed", "card disconnected half way through route") as errors:
        admin.reply()
    assert 0 < len(values(errors[0].element.getparent(), "data/fib/route/n")) < 40_000
    assert len(admin.get(fib())) == 0


def test_restconf_streams_a_table_and_breaks_off_if_its_card_dies(lab):
    https = Https(lab, modules=modules(lab))
    rack.host(lab, CARD % 60_000)
    whole = https.ask("GET", ROUTES, 200)
    assert whole.headers["Transfer-Encoding"] == "chunked"
    assert [route["n"] for route in whole.json()["fib:route"]] == list(range(60_000))
    begun = https.get(https.url(ROUTES), stream=True)
    lab.processes["card"].send_signal(signal.SIGKILL)
    with pytest.raises(OSError):
        begun.json()


def test_a_table_that_is_held_whole_is_not_cut_in_silence(lab):
    admin = lab.server(modules=modules(lab))
    agent = Recorder(lab, "card", gets=["/fib:fib/route"])
    agent.when("get", once=True, data={"n": 1, "hop": "a"}, more=True)
    agent.when({"call": "get", "after": "1"}, until=str(lab.folder / "never"))
    admin.start("""<get><filter type="xpath" select="/fib:fib/route[hop='a']"/></get>""")
    wait_for(lambda: any("after" in call for call in agent.peek()))
    lab.kill("card")
    with refusal("operation-failed", "card disconnected half way through route"):
        admin.reply()


def test_a_client_that_stops_reading_is_dropped_past_its_queue(lab):
    flags = ("--request-timeout", "0.2", "--max-session-queue", "1000000")
    admin = lab.server(*flags, modules=modules(lab))
    rack.host(lab, CARD % 40_000)
    start_unread(lab.client(), f"<get>{filtered(fib())}</get>")
    wait_for(lambda: "leaves a reply unread (--max-session-queue)" in lab.log("server"))
    assert len(values(admin.get(fib("<event/>")), "n")) == 5


def test_restconf_gives_a_list_in_xml_under_its_own_media_type(lab):
    https = Https(lab, modules=modules(lab))
    rack.host(lab, CARD % 5000)
    for query, count in (("", 5000), ("?limit=2", 2), ("?offset=5000", 0)):
        answer = https.ask("GET", ROUTES + query, 200, Accept=XML + "-list")
        root = etree.fromstring(answer.content)
        assert answer.headers["Content-Type"] == XML + "-list"
        assert (root.tag, len(root.findall("{urn:fib}route"))) == ("xml-list", count)
    assert "xml-list" in https.ask("GET", ROUTES, 400, Accept=XML).text
    assert https.ask("HEAD", ROUTES, 200).headers["Transfer-Encoding"] == "chunked"
    https.ask("GET", "example-chassis:chassis/card=7/port?limit=1", 404)


def test_pages_of_a_list_that_two_cards_report_have_one_order(lab):
    admin = lab.server(modules=modules(lab))
    first, second = (Recorder(lab, name, gets=["/fib:fib/route"]) for name in "ab")
    first.when("get", data={"n": 1}, until=str(lab.folder / "go"))
    second.when("get", data={"n": 2})
    reader = lab.client()
    reader.start(f"<get>{filtered(fib())}{page(limit=1)}</get>")
    wait_for(lambda: second.has_seen("get"))
    admin.get_config()
    (lab.folder / "go").touch()
    assert values(reader.reply(), "route/n") == ["1"]


def test_a_page_keeps_its_cursor_though_its_first_entry_has_no_state(lab):
    https = Https(lab)
    lab.admin.edit(ports(4))
    entries = https.read("example-chassis:chassis/card=1/port?limit=2&content=nonconfig")
    first, second = entries["example-chassis:port"]
    assert (first["@"]["ietf-list-pagination:remaining"], second) == (2, {"name": "p1"})
    nothing = '<filter type="xpath" select="/example-chassis:chassis/vlan"/>'
    with refusal("invalid-value", "no entry for the cursor"):
        lab.admin.rpc(f"<get>{nothing}{page(cursor='31.')}</get>")


def test_pages_of_configuration_ask_the_cards_about_their_entries_alone(lab):
    admin = lab.server()
    admin.edit(ports(10))
    agent = Recorder(lab, "a", gets=[PORT + "/state"])
    agent.when("get", data={"oper-status": "up"})
    names, cursor = [], ""
    for remaining in ("6", "2", None):
        data = admin.get(PORTS, page(limit=4, cursor=cursor))
        calls = agent.take("get")
        assert len(calls) == len(values(data, "oper-status")) == len(values(data, "port"))
        assert notes(data, "port").get("remaining") == remaining
        names, cursor = names + values(data, "port/name"), notes(data, "port")["next"]
    assert (names, cursor) == ([f"p{n}" for n in range(10)], "")
    assert values(admin.get_config(PORTS, options=page(offset=8)), "name") == ["p8", "p9"]
    assert values(admin.get_config(PORTS, options=page(offset=10)), "name") == []
    select = "/example-chassis:chassis/card/port[name != 'p1']"
    second = page(offset=1, limit=2)
    data = admin.rpc(f'<get><filter type="xpath" select="{select}"/>{second}</get>')
    assert values(data, "port/name") == ["p2", "p3"]


@pytest.mark.parametrize(
    "subtree, parameters, tag, words",
    [
        (PORTS, {"offset": 4}, "invalid-value", "offset is 4, but the list has 3"),
        (PORTS, {"cursor": "zz"}, "invalid-value", "no entry for the cursor"),
        (PORTS, {"cursor": "70.", "offset": 1}, "invalid-value", "not both"),
        (PORTS, {"limit": 0}, "invalid-value", "limit must be a number from 1"),
        (PORTS, {"sort-by": "name"}, "operation-not-supported", "sort-by"),
        (chassis(), {"limit": 1}, "invalid-value", "leads to one list"),
        ('<word xmlns="urn:fib"/>', {"cursor": "61."}, "operation-not-supported", "use offset"),
    ],
)
def test_a_page_that_cannot_be_had_says_why(lab, subtree, parameters, tag, words):
    admin = lab.server(modules=modules(lab))
    admin.edit(ports(3))
    with refusal(tag, words):
        admin.get_config(subtree, options=page(**parameters))


def test_pages_of_state_over_restconf_and_in_the_client(lab):
    https = Https(lab, modules=modules(lab))
    rack.host(lab, CARD % 5000)
    [first, second] = https.read(ROUTES + "?offset=3000&limit=2")["fib:route"]
    assert (first["n"], second["n"]) == (3000, 3001)
    assert first["@"]["ietf-list-pagination:remaining"] == "unknown"
    cursor = first["@"]["ietf-list-pagination:next"]
    assert https.read(f"{ROUTES}?cursor={cursor}&limit=1")["fib:route"][0]["n"] == 3002
    assert https.read(ROUTES + "?offset=5000") == {"fib:route": []}
    events = https.read("fib:fib/event?offset=1&limit=3")["fib:event"]
    assert events[0]["@"] == {"ietf-list-pagination:remaining": 1}
    for query, status in (("?offset=5001", 416), ("?cursor=00.", 404), ("=1?limit=1", 400)):
        https.ask("GET", ROUTES + query, status)
    said = backplane(lab, "get", "/fib/route", "--offset", "3000", "--limit", "2")
    assert "route 3001" in said and "route 3002" not in said and f"--cursor {cursor}" in said
    said = backplane(lab, "get", "/fib/route", "--cursor", cursor, "--limit", "1", "--json")
    assert json.JSONDecoder().raw_decode(said)[0]["fib:fib"]["route"][0]["n"] == 3002
    lab.admin.edit("".join(f'<word xmlns="urn:fib">{word}</word>' for word in ("one", "two")))
    said = backplane(lab, "get", "/word", "--offset", "1")
    assert "two" in said and "one" not in said


def test_cards_are_asked_only_for_what_depth_content_and_predicates_need(lab):
    admin = lab.server()
    admin.edit(chassis(card(1, port("a", "<mtu>2000</mtu>"), port("b")), card(2, port("c"))))
    agent = Recorder(lab, "a", gets=[PORT + "/state", "/example-chassis:chassis/card/state"])

    def asked(parameters):
        admin.rpc(
            '<get-data xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-nmda">'
            f"<datastore>ietf-datastores:operational</datastore>{parameters}</get-data>"
        )
        return len(agent.take("get"))

    everything = f"<subtree-filter>{chassis()}</subtree-filter>"
    assert [asked(f"{everything}<max-depth>{n}</max-depth>") for n in (2, 3, 4)] == [0, 2, 5]
    assert asked(everything + "<config-filter>true</config-filter>") == 0
    for path in ("card/port[mtu=2000]/state", "card[slot=2]/port/state", "card/port[name='b']"):
        assert asked(f"<xpath-filter>/example-chassis:chassis/{path}</xpath-filter>") == 1


def test_a_subtree_filter_has_a_limit_on_its_work(lab):
    admin = lab.server("--max-xpath-steps", "10000")
    admin.edit(ports(200))
    with refusal("resource-denied", "subtree filter", "--max-xpath-steps"):
        admin.get_config(chassis(card(1, "<port><mtu>7000</mtu></port>" * 200)))
    assert len(values(admin.get_config(ports(200)), "port")) == 200


def test_a_request_takes_memory_in_proportion_and_a_reader_has_less(lab):
    https = Https(lab)
    dense = '{"example-chassis:chassis": {"x": [' + "1," * 600_000 + "1]}}"
    answer = https.ask("PATCH", "example-chassis:chassis", 413, dense, Content_Type=JSON)
    assert "one for each 4 bytes" in answer.text
    lab.kill("server")
    reader = lab.server(superuser=None)
    with refusal("too-big", "500000 elements"):
        reader.edit(chassis("<x/>" * 500_000))


def test_reads_are_answered_while_a_costly_constraint_is_checked(lab):
    (lab.folder / "ranks.yang").write_text(
        'module ranks { namespace "urn:ranks"; prefix r; list map { key n; leaf n { type uint32; }'
        ' leaf rank { type uint32; must "count(/map[rank = current()]) = 1"; } } }'
    )
    admin = lab.server(modules=[lab.folder / "ranks.yang"])
    writer = lab.client()
    count = 400 if IS_SANITIZED else 2000
    entry = '<map xmlns="urn:ranks"><n>{0}</n><rank>{0}</rank></map>'
    config = f"<config>{''.join(map(entry.format, range(count)))}</config>"
    writer.start(f"<edit-config><target><running/></target>{config}</edit-config>")
    reads = []
    wait_for(lambda: reads.append(len(admin.get_config())) or reads[-1], count)
    assert reads.count(0) > 5 and set(reads) == {0, count}
    with pytest.raises(RpcError):
        admin.edit('<map xmlns="urn:ranks"><n>5</n><rank>6</rank></map>')


def test_a_costly_filter_of_events_holds_up_nobody_and_keeps_their_order(lab):
    admin, listener = lab.server(), lab.client()
    listener.subscribe('<filter type="xpath" select="count(//*[count(//*[//*]) > 0]) > 0"/>')
    for mtu in range(1000, 1003):
        admin.edit(ports(12, f"<mtu>{mtu}</mtu>"))
    admin.edit(chassis("<name>last</name>"))
    events = [listener.event("netconf-config-change") for _ in range(4)]
    assert [len(values(event, "edit")) for event in events[1:]] == [12, 12, 1]
    listener.close()
    admin.edit(ports(12, "<mtu>2000</mtu>"))


def test_a_stop_gives_up_costly_reads(lab):
    admin = lab.server("--max-xpath-steps", "1000000000")
    admin.edit(ports(2000))
    lab.client().start('<get><filter type="xpath" select="//*[//*[//*[//*[.=1]]]]"/></get>')
    admin.get_config(chassis("<name/>"))
    assert lab.stop("server") == 0
