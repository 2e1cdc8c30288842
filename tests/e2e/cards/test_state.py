"""Reads of state from sub-agents."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from support.chassis import card, chassis, port
from support.client import filtered, find_all, values
from support.https import Https
from support.lab import MODELS, refusal
from support.plain_agent import PlainAgent, failure
from support.recorder import Recorder

NS = 'xmlns="urn:test:sensors"'
PLANT = "/sensors:plant"
PROBE = PLANT + "/probe"


def plant(content=""):
    return f"<plant {NS}>{content}</plant>"


def entry(row, column, content=""):
    keys = f"<row {NS}>{row}</row><column {NS}>{column}</column>"
    return f"<return-keys>{keys}</return-keys><values>{content}</values>"


@pytest.fixture
def admin(lab):
    return lab.server(modules=[MODELS / "sensors.yang"])


@pytest.fixture
def plain(lab, admin):
    return PlainAgent(lab, "plain").join("sensors", f"<get-path>{PROBE}</get-path>")


def test_a_list_is_read_by_get_then_getnext_with_its_fixed_key(admin, plain):
    admin.start(
        f"<get>{filtered(plant('<probe><row>1</row><heat>5</heat><label/></probe>'))}</get>"
    )
    first = plain.expect("get-request")
    assert [
        values(first, leaf) for leaf in ("flags", "max-entries", "matches/heat", "objname")
    ] == [["oper select"], ["1000"], ["5"], ["heat", "label"]]
    warm, cold = f"<heat {NS}>5</heat>", f"<heat {NS}>0</heat>"
    plain.respond(
        "get-response",
        f"<more-data>true</more-data><entry>{entry(1, 1, warm)}</entry><entry>{entry(1, 2, cold)}"
        "</entry>",
    )
    second = plain.expect("get-request")
    assert "getnext" in values(second, "flags")[0]
    assert [(key.text, list(key.attrib.values())) for key in find_all(second, "keys")[0]] == [
        ("1", ["true"]),
        ("2", []),
    ]
    plain.respond("get-response", entry(1, 3, warm))
    assert values(admin.reply(), "column") == ["1", "3"]


@pytest.mark.parametrize(
    "query, flags",
    [
        ("", "config oper withdef"),
        ("?with-defaults=explicit", "config oper withdef"),
        ("?with-defaults=trim", "config oper"),
    ],
)
def test_a_read_of_operational_asks_for_the_defaults_in_use(lab, query, flags):
    web = Https(lab, modules=[MODELS / "sensors.yang"])
    plain = PlainAgent(lab, "plain").join("sensors", f"<get-path>{PROBE}</get-path>")
    with ThreadPoolExecutor() as pool:
        read = pool.submit(web.read, f"/restconf/ds/ietf-datastores:operational{PLANT}{query}")
        request = plain.expect("get-request")
        plain.respond("get-response", entry(1, 2))
        assert read.result()["sensors:plant"]["probe"][0]["column"] == 2
    assert values(request, "flags") == [flags]


def test_no_instance_is_no_error_and_a_stuck_getnext_is_one(admin, plain):
    admin.start(f"<get>{filtered(plant())}</get>")
    plain.expect("get-request")
    plain.answer(failure(409))
    assert len(admin.reply()[0]) == 0
    admin.start(f"<get>{filtered(plant())}</get>")
    for _ in range(2):
        plain.expect("get-request")
        plain.respond("get-response", "<more-data>true</more-data>" + entry(1, 1))
    with refusal("operation-failed", "plain", "does not advance"):
        admin.reply()


def test_entries_merge_by_key_and_nested_lists_follow(lab, admin):
    hot = Recorder(lab, "a", gets=[PROBE, PROBE + "/sample"])
    hot.when({"node": PROBE, "after": None}, data={"row": 1, "column": 1, "heat": 9}, more=True)
    hot.when({"node": PROBE, "after": "1"}, data={"row": 1, "column": 2})
    hot.when({"path": PROBE + "[row='1'][column='2']/sample"}, data=[{"n": 1}, {"n": 2}])
    Recorder(lab, "b", gets=[PROBE]).when("get", data={"row": 1, "column": 1, "label": "left"})
    probes = find_all(admin.get(plant()), "probe")
    assert ["".join(probe.itertext()) for probe in probes] == ["119left", "1212"]


def test_each_kind_of_node_is_asked_only_when_wanted(lab, admin):
    names = ["log", "reading", "power", "summary", "summary/inner"]
    agent = Recorder(lab, "a", gets=[f"{PLANT}/{name}" for name in names])
    agent.when({"node": PLANT + "/log"}, data=[{"line": "same"}, {"line": "same"}])
    agent.when({"node": PLANT + "/reading"}, data=[3, 3, 1])
    agent.when({"node": PLANT + "/power"}, data={"mains": [None], "battery": 7}, case="battery")
    agent.when({"node": PLANT + "/summary"}, data={"inner": {"total": 4}})
    state = admin.get(plant())
    assert [values(state, leaf) for leaf in ("line", "reading", "mains", "battery", "total")] == [
        ["same"] * 2,
        ["3", "3", "1"],
        [],
        ["7"],
        ["4"],
    ]
    assert sorted(call["node"].split("/", 2)[2] for call in agent.take("get")) == sorted(names[:4])
    assert values(
        admin.rpc('<get><filter type="xpath" select="/plant[battery=7]/reading"/></get>'), "reading"
    ) == ["3", "3", "1"]
    assert sorted(call["node"] for call in agent.take("get")) == [
        PLANT + "/power",
        PLANT + "/reading",
    ]


def test_state_that_breaks_its_schema_is_left_out_logged_and_counted(lab, admin):
    agent = Recorder(lab, "sloppy", gets=[PROBE])
    agent.when("get", data=[{"row": 1, "column": 1, "heat": 999, "label": "kept"}, {"row": 2}])
    assert "".join(admin.get(plant()).itertext()) == "11kept"
    assert lab.status("sloppy", "invalid-data") == "2"
    assert f"sloppy sent data that was left out: {PROBE}[row='1'][column='1']/heat" in lab.log(
        "server"
    )


def test_operational_shows_where_each_entry_came_from(lab, admin):
    admin.edit(f"<neighbour {NS}><name>set</name></neighbour>")
    Recorder(lab, "a", gets=["/sensors:neighbour"]).when(
        "get", data={"name": "seen", "port": 2}, origin="learned"
    )

    def operational(option):
        return admin.rpc(
            '<get-data xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-nmda">'
            '<datastore>ietf-datastores:operational</datastore>'
            f"<subtree-filter><neighbour {NS}/></subtree-filter>{option}</get-data>"
        )

    assert [
        list(n.attrib.values()) for n in find_all(operational("<with-origin/>"), "neighbour")
    ] == [["or:intended"], ["or:learned"]]
    assert values(operational("<origin-filter>ietf-origin:learned</origin-filter>"), "name") == [
        "seen"
    ]
    assert values(admin.get(f"<neighbour {NS}/>"), "name") == ["set"]


def test_ten_thousand_ports_cost_a_few_messages_and_a_keyed_read_one(lab):
    admin = lab.server()
    lab.cards(1, 2)
    ports = [port(f"p{n}") for n in range(5000)]
    admin.edit(chassis(card(1, *ports), card(2, *ports)))

    def cost(subtree):
        before = [int(lab.status(name, "messages-sent")) for name in ("card1", "card2")]
        found = len(values(admin.get(subtree), "applied-mtu"))
        return found, [
            int(lab.status(f"card{n + 1}", "messages-sent")) - sent for n, sent in enumerate(before)
        ]

    assert cost(chassis()) == (10_000, [11, 11])
    assert cost(chassis(card(2, port("p7")))) == (1, [0, 1])
    assert cost(chassis("<card><port><mtu/></port></card>")) == (0, [0, 0])
