"""The operations of RFC 6241, and the cases worked in its sections 6 and 7, on our own model."""

import pytest
from lxml import etree

from support.client import BASE, find_all, values
from support.lab import refusal, wait_for
from support.recorder import Recorder
from support.staff import ADA, BOB, CYD, STAFF, desk, firm, people, person, shape

ALL = people(ADA + BOB + CYD)
DEFAULTS = (
    '<with-defaults xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-with-defaults">%s'
    "</with-defaults>"
)
NMDA = 'xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-nmda"'
PARTIAL = 'xmlns="urn:ietf:params:xml:ns:netconf:partial-lock:1.0" xmlns:s="urn:test:staff"'
MONITORING = 'xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-monitoring"'


def link(name, content="", operation="merge"):
    return f'<link nc:operation="{operation}"><name>{name}</name>{content}</link>'


def names(client, source="running"):
    return values(client.get_config(source=source), "person/name")


@pytest.fixture
def admin(lab):
    session = lab.server(modules=[STAFF])
    session.edit(ALL)
    return session


def test_subtree_filters(admin):
    fields = "<role/><full-name/>"
    cases = [
        (None, ALL),
        ("", ""),
        (people(), ALL),
        (people("<person/>"), ALL),
        (people("<person><name/></person>"), people(person("ada") + person("bob") + person("cyd"))),
        (people(person("bob")), people(BOB)),
        (
            people(person("bob", fields)),
            people(person("bob", "<role>clerk</role><full-name>B</full-name>")),
        ),
        (
            people(
                person("ada", "<desk/>")
                + person("bob", "<desk><seat/></desk>")
                + person("cyd", "<role>boss</role><desk/>")
            ),
            people(person("ada", desk(1, 1)) + person("bob", "<desk><seat>2</seat></desk>")),
        ),
        (people("<person><role> clerk </role></person>" + person("cyd")), people(BOB + CYD)),
        ('<firm xmlns=""><people/></firm>', ALL),
        ('<firm xmlns="urn:other"/>', ""),
        (people('<person name="ada"/>'), ""),
    ]
    for subtree, expected in cases:
        assert shape(admin.get_config(subtree)) == shape(expected), subtree
    xpath = 'type="xpath" xmlns:s="urn:test:staff" select="//s:person[s:desk/s:seat > 2]/s:role"'
    assert shape(admin.rpc(f"<get><filter {xpath}/></get>")[0]) == shape(
        people(person("cyd", "<role>clerk</role>"))
    )


def test_edits_merge_replace_and_delete(admin):
    admin.edit(firm(link("a", "<mtu>1400</mtu><address>x</address>")))
    admin.edit(firm(link("a", "<address>y</address><address>z</address>", "replace")))
    none = "<default-operation>none</default-operation>"
    admin.edit(
        firm('<link><name>a</name><address nc:operation="delete">y</address></link>'), options=none
    )
    assert shape(admin.get_config(firm("<link/>"))) == shape(
        firm("<link><name>a</name><address>z</address></link>")
    )
    admin.edit(firm(link("a", operation="delete")), options=none)
    with refusal("data-missing"):
        admin.edit(firm("<link><name>a</name></link>"), options=none)
    admin.edit(people(BOB), options="<default-operation>replace</default-operation>")
    assert shape(admin.get_config()) == shape(people(BOB))


def test_error_options_and_test_only(admin):
    half_bad = people(
        person("dee")
        + person("eve", desk(1, 999)).replace("person ", 'person nc:operation="delete"', 1)
    )
    with refusal("data-missing"):
        admin.edit(half_bad, options="<error-option>rollback-on-error</error-option>")
    admin.edit(people(person("fay")), options="<test-option>test-only</test-option>")
    assert names(admin) == ["ada", "bob", "cyd"]
    with refusal("data-missing"):
        admin.edit(half_bad, options="<error-option>continue-on-error</error-option>")
    assert names(admin) == ["ada", "bob", "cyd", "dee"]


def copy(source, target):
    return f"<copy-config><target>{target}</target><source>{source}</source></copy-config>"


def test_startup_and_urls(lab):
    (lab.folder / "files").mkdir()
    flags = ("--with-startup", "--url-dir", lab.folder / "files")
    admin = lab.server(*flags, modules=[STAFF])
    admin.rpc(copy(f"<config>{people(ADA)}</config>", "<running/>"))
    admin.rpc(copy("<running/>", "<startup/>"))
    admin.edit(people(BOB))
    url = "<url>file:///saved.xml</url>"
    admin.rpc(copy("<running/>", url))
    lab.kill("server")
    admin = lab.server(*flags, modules=[STAFF])
    assert names(admin) == ["ada"]
    admin.rpc(copy(url, "<candidate/>"))
    assert names(admin, "candidate") == ["ada", "bob"]
    for outside in ("file:///../server.log", "file:///%2e%2e/server.log", "http://127.0.0.1/a"):
        with refusal("invalid-value", "--url-dir"):
            admin.rpc(copy("<running/>", f"<url>{outside}</url>"))
    for target in (url, "<startup/>"):
        admin.rpc(f"<delete-config><target>{target}</target></delete-config>")
    assert names(admin, "startup") == list((lab.folder / "files").iterdir()) == []
    with refusal("invalid-value"):
        admin.rpc("<delete-config><target><running/></target></delete-config>")


def test_locks_and_the_end_of_sessions(lab, admin):
    other = lab.client()
    lock = "<lock><target><candidate/></target></lock>"
    other.rpc(lock)
    other.edit(people(person("dee")), "candidate")
    with refusal("lock-denied") as errors:
        admin.rpc(lock)
    assert values(errors[0].element, "session-id") == [other.id]
    with refusal("in-use"):
        admin.rpc("<commit/>")
    admin.rpc(f"<kill-session><session-id>{other.id}</session-id></kill-session>")
    assert "dee" not in names(admin, "candidate")
    admin.rpc(lock)
    admin.rpc(lock.replace("lock", "unlock"))
    admin.rpc("<close-session/>")
    with pytest.raises(ConnectionError):
        admin.receive()


def test_the_candidate_keeps_its_changes_over_an_edit_of_running(admin):
    admin.edit(people(person("dee")), "candidate")
    admin.edit(people(person("ada", attributes='nc:operation="delete"')))
    assert names(admin) == ["bob", "cyd"]
    admin.rpc("<commit/>")
    assert names(admin) == ["bob", "cyd", "dee"]


@pytest.mark.parametrize("ending", ["expiry", "cancel", "session", "restart", "refusal"])
def test_an_unconfirmed_commit_takes_running_and_the_cards_back(lab, admin, ending):
    agent = Recorder(lab, "a", edits=["/staff:firm/people/person"])
    agent.take()
    owner = lab.client()
    for name, seconds in (("dee", 600), ("eve", 1 if ending == "expiry" else 600)):
        owner.edit(people(person(name)), "candidate")
        owner.rpc(f"<commit><confirmed/><confirm-timeout>{seconds}</confirm-timeout></commit>")
    if ending == "refusal":
        agent.when("validate", once=True, fail="no")
    if ending in ("cancel", "refusal"):
        with refusal("in-use"):
            admin.edit(people(person("fay")))
        owner.rpc("<cancel-commit/>")
    elif ending == "session":
        owner.close()
    elif ending == "restart":
        lab.kill("server")
        admin = lab.server(modules=[STAFF])
    wait_for(lambda: names(admin), ["ada", "bob", "cyd"])
    wait_for(
        lambda: [c["op"] for c in agent.peek() if c["call"] == "commit"],
        ["create"] * 2 + ["delete"] * 2,
    )


def test_a_persistent_commit_is_confirmed_from_another_session(lab, admin):
    owner = lab.client()
    owner.edit(people(person("dee")), "candidate")
    owner.rpc("<commit><confirmed/><persist>token</persist></commit>")
    owner.rpc("<close-session/>")
    with refusal("invalid-value"):
        admin.rpc("<commit><persist-id>wrong</persist-id></commit>")
    admin.rpc("<commit><persist-id>token</persist-id></commit>")
    lab.kill("server")
    assert "dee" in names(lab.server(modules=[STAFF]))


def test_the_four_modes_of_with_defaults(lab, admin):
    admin.edit(
        firm(link("big", "<mtu>9000</mtu>") + link("unset") + link("same", "<mtu>1500</mtu>"))
    )
    agent = Recorder(lab, "a", gets=["/staff:firm/link"])
    agent.when("get", data=[{"name": "big", "status": "up"}, {"name": "same", "status": "odd"}])

    def read(mode):
        data = admin.get(firm("<link/>"), DEFAULTS % mode)
        return [leaf.text + "*" * len(leaf.attrib) for leaf in data.iter("{*}mtu", "{*}status")]

    assert read("report-all") == ["9000", "up", "1500", "1500", "odd"]
    assert read("report-all-tagged") == ["9000", "up*", "1500*", "1500", "odd"]
    assert read("trim") == ["9000", "odd"]
    assert read("explicit") == ["9000", "up", "1500", "odd"]
    admin.edit(
        firm(
            link(
                "same",
                '<mtu xmlns:d="urn:ietf:params:xml:ns:netconf:default:1.0" d:default="true">1500'
                "</mtu>",
            )
        )
    )
    assert read("explicit") == ["9000", "up", "odd"]


def test_a_partial_lock_guards_its_nodes_alone(lab, admin):
    other = lab.client()
    select = (
        f"<partial-lock {PARTIAL}><select>/s:firm/s:people/s:person[s:name='ada']</select>"
        "</partial-lock>"
    )
    [number] = values(other.rpc(select), "lock-id")
    for edit in (people(person("ada", "<role>x</role>")), firm('<people nc:operation="delete"/>')):
        with refusal("in-use"):
            admin.edit(edit)
    admin.edit(people(person("bob", "<role>x</role>")))
    for request in (select, "<lock><target><running/></target></lock>"):
        with refusal("lock-denied"):
            admin.rpc(request)
    shown = admin.get(f"<netconf-state {MONITORING}><datastores/></netconf-state>")
    assert (
        values(shown, "locked-by-session") == [other.id]
        and "'ada'" in values(shown, "locked-node")[0]
    )
    other.rpc(f"<partial-unlock {PARTIAL}><lock-id>{number}</lock-id></partial-unlock>")
    admin.rpc(select)


def test_nmda_operations_and_anydata(admin):
    notes = '<notes><memo xmlns="urn:any" by="x">a &lt; b</memo></notes>'
    admin.rpc(
        f"<edit-data {NMDA}><datastore>ietf-datastores:running</datastore>"
        f"<config>{firm(link('a') + notes)}</config></edit-data>"
    )

    def read(datastore, options=""):
        return admin.rpc(
            f"<get-data {NMDA}><datastore>ietf-datastores:{datastore}</datastore>"
            f"<subtree-filter>{firm()}</subtree-filter>{options}</get-data>"
        )

    [memo] = find_all(read("intended"), "memo")
    assert (memo.tag, memo.get("by"), memo.text) == ("{urn:any}memo", "x", "a < b")
    assert [
        list(mtu.attrib.values()) for mtu in find_all(read("operational", "<with-origin/>"), "mtu")
    ] == [["or:default"]]
    assert values(read("running", "<max-depth>2</max-depth>"), "role") == []
    with refusal("invalid-value"):
        read("running", "<with-origin/>")
    for mode, count in (("explicit", 1), ("trim", 0)):
        reply = read("operational", f"<with-defaults>{mode}</with-defaults>")
        assert len(values(reply, "mtu")) == count
    for name in ("intended", "operational"):
        datastore = f"<datastore {NMDA}>ietf-datastores:{name}</datastore>"
        for request in (
            f"<edit-data {NMDA}>{datastore}<config/></edit-data>",
            f"<lock><target>{datastore}</target></lock>",
            f"<unlock><target>{datastore}</target></unlock>",
        ):
            with refusal("invalid-value"):
                admin.rpc(request)


def test_features_and_deviations_show_in_the_library_and_take_effect(lab):
    (lab.folder / "less.yang").write_text(
        'module less { yang-version 1.1; namespace "urn:less"; prefix l; import staff { prefix s; }'
        "deviation /s:firm/s:notes { deviate not-supported; } }"
    )
    admin = lab.server(
        "--deviation",
        lab.folder / "less.yang",
        "--feature-disable",
        "staff:badges",
        modules=[STAFF],
    )
    library = admin.get('<yang-library xmlns="urn:ietf:params:xml:ns:yang:ietf-yang-library"/>')
    [entry] = [m for m in find_all(library, "module") if m[0].text == "staff"]
    assert (values(entry, "feature"), values(entry, "deviation")) == ([], ["less"])
    for config in (firm("<notes/>"), people(person("ada", "<badge>1</badge>"))):
        with refusal("unknown-element"):
            admin.edit(config)
    for name in values(
        admin.get(f"<netconf-state {MONITORING}><schemas/></netconf-state>"), "identifier"
    ):
        assert (
            name
            in admin.rpc(f"<get-schema {MONITORING}><identifier>{name}</identifier></get-schema>")[
                0
            ].text
        )


def test_events_are_replayed_filtered_and_stopped(lab, admin):
    only = (
        "<filter><netconf-config-change "
        'xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-notifications"/></filter>'
    )
    start = "<startTime>2000-01-01T00:00:00Z</startTime>"
    admin.subscribe(start + start.replace("start", "stop"))
    assert [etree.QName(admin.event()).localname for _ in range(2)] == [
        "replayComplete",
        "notificationComplete",
    ]
    admin.subscribe(only + start)
    assert values(admin.event(), "operation") == ["create"] * 3
    assert etree.QName(admin.event()).localname == "replayComplete"
    other = lab.client()
    other.edit(people(person("ada", "<role>x</role>")))
    assert names(admin)
    change = admin.event()
    assert values(change, "session-id") + values(change, "target") == [
        other.id,
        "/st:firm/st:people/st:person[st:name='ada']/st:role",
    ]


def test_the_conveniences_of_yuma(lab, admin):
    mine = 'xmlns="http://netconfcentral.org/ns/yuma-mysession"'
    admin.edit(firm(link("a")) + people(person("ada", "<pin>1234</pin><hired>2020</hired>")))
    admin.rpc(
        f"<set-my-session {mine}><indent>2</indent><with-defaults>report-all</with-defaults>"
        "</set-my-session>"
    )
    assert values(admin.rpc(f"<get-my-session {mine}/>"), "indent") == ["2"]
    assert values(admin.get_config(), "mtu") + values(admin.get_config(), "pin") == ["1500", "****"]
    assert values(admin.get_config(people("<person><pin>1234</pin></person>")), "name") == []
    with refusal("access-denied", "user-write"):
        admin.edit(people(person("ada", "<hired>2021</hired>")))
    since = (
        '<if-modified-since xmlns="http://netconfcentral.org/ns'
        '/yuma-time-filter">%s-01-01T00:00:00Z</if-modified-since>'
    )
    assert [len(admin.get_config(firm(), options=since % year)) for year in (2000, 2999)] == [1, 0]
    admin.rpc('<restart xmlns="urn:backplane:server"/>')
    wait_for(lambda: lab.log("server").count("ready"), 2)
    lab.client().rpc('<shutdown xmlns="urn:backplane:server"/>')
    assert lab.processes["server"].wait(60) == 0


def test_history_rollback_dry_run_and_a_first_configuration(lab):
    ours = 'xmlns="urn:backplane:server"'
    admin = lab.server(modules=[STAFF])
    agent = Recorder(
        lab, "a", edits=["/staff:firm/link"], initial={"staff:firm": {"link": [{"name": "a"}]}}
    )
    assert values(admin.get_config(), "link/name") == ["a"]
    admin.edit(firm(link("a", "<mtu>900</mtu>")), options=f"<comment {ours}>why</comment>")
    history = admin.get(f"<history {ours}><commit><id>2</id></commit></history>")
    assert values(history, "comment") + values(history, "subsystem/id") == ["why", "a"]
    assert values(admin.rpc(f"<show-commit {ours}><id>2</id></show-commit>"), "after") == ["900"]
    admin.rpc(f"<rollback {ours}><id>1</id></rollback>")
    assert values(admin.get_config(), "mtu") == []
    admin.edit(firm(link("b")), "candidate")
    agent.when("validate", fail="no")
    verdict = admin.rpc(f"<dry-run {ours}/>")
    assert values(verdict, "verdict") + values(verdict, "path") == [
        "refused",
        "/staff:firm/link[name='b']",
    ]


def test_what_real_clients_send_is_taken(lab, admin):
    def request(name):
        entry = (
            f'<person operation="create"><role><![CDATA[ <é> ]]></role>\r\n<name>{name}<!-- c -->'
            f'</name>{desk(" 3 ", 4)}</person>'
        )
        return (
            f'<n:rpc xmlns:n="{BASE}" message-id="1"><n:edit-config><n:target><n:running/>'
            f"</n:target><config>{people(entry)}</config></n:edit-config></n:rpc>"
        )

    prologs = {
        "utf-8-sig": "",
        "utf-16": "",
        "latin-1": '\n<?xml version="1.0" encoding="ISO-8859-1"?>',
    }
    for encoding, prolog in prologs.items():
        client = lab.client(greet=False)
        client.chunked = True
        hello = (
            f'<hello xmlns="{BASE}"><capabilities><capability>urn:ietf:params:netconf:base:1.1'
            "</capability></capabilities></hello>"
        )
        client.socket.sendall(
            client.framed(hello) + client.framed((prolog + request(encoding)).encode(encoding))
        )
        client.reply()
        stored = admin.get_config(people(person(encoding)))
        assert values(stored, "role") + values(stored, "floor") == [" <é> ", "3"]
    admin.send('<!DOCTYPE rpc [<!ENTITY e "x">]>' + request("dtd"))
    with refusal("malformed-message", "DTD"):
        admin.reply()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("form", ["xml", "reply", "json"])
def test_a_resaved_startup_file_loads_the_same_or_names_the_cause(lab, form, encoding):
    xml = "\r\n" + people(person("Zoë")) + "\r\n"
    text = {
        "xml": xml,
        "reply": f'<rpc-reply xmlns="{BASE}"><data>{xml}</data></rpc-reply>',
        "json": '{\r\n"staff:firm": {"people": {"person": [{"name": "Zoë"}]}}}',
    }[form]
    (lab.folder / "saved").write_bytes(text.encode(encoding))
    flags = ("--startup", lab.folder / "saved")
    if encoding == "cp1252":
        message = lab.failed_server(*flags, modules=[STAFF])
        assert "saved: line 2" in message and "UTF-8" in message
    else:
        assert names(lab.server(*flags, modules=[STAFF])) == ["Zoë"]
