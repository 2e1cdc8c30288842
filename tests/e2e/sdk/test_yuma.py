"""Libraries for Yuma's C interface: Debian's own, those that yangdump writes, and probe.c."""

import contextlib
import random
import re
from pathlib import Path

import pytest
from lxml import etree

from support.client import RpcError, values
from support.lab import CHASSIS, MODELS, USER, refusal, run, wait_for
from support.rack import host

PROBE = MODELS / "probe.yang"
HEADERS = [f"-I/usr/include/{name}" for name in "yuma/agt yuma/ncx yuma/platform libxml2".split()]
TOASTER = 'xmlns="http://netconfcentral.org/ns/toaster"'
CARD = '<chassis xmlns="urn:example:chassis"><card><slot>1</slot>{}</card></chassis>'.format


def build(lab, name, source, *flags):
    library = lab.folder / f"lib{name}.so"
    run("gcc", "-shared", "-fPIC", "-w", *HEADERS, *flags, source, "-lyumaagt", "-o", library)
    return library


def node(name, content=""):
    return f'<{name} xmlns="urn:test:probe">{content}</{name}>'


def vrf(name, content="", operation="merge"):
    return f'<vrf nc:operation="{operation}"><name>{name}</name>{content}</vrf>'


def route(prefix, content="", attributes=""):
    keys = f"<prefix>{prefix}</prefix><length>8</length>"
    return f"<routes><route {attributes}>{keys}{content}</route></routes>"


class Probe:
    def __init__(self, lab, *flags):
        self.lab, self.seen = lab, 0
        self.admin = lab.server(modules=[PROBE, CHASSIS])
        self.library = build(lab, "probe", Path(__file__).with_name("probe.c"), *flags)
        self.start()
        self.said()

    def start(self):
        self.lab.agent("yuma", "--yuma", "probe", "--runpath", self.lab.folder)

    def said(self, *phases):
        """Its lines since the last time. With phases, the edit callbacks of those alone."""
        lines = re.findall("probe: (.*)", self.lab.log("yuma"))
        new, self.seen = lines[self.seen :], len(lines)
        return [line for line in new if not phases or line.split()[0] in phases]

    def edit(self, content, more=""):
        self.admin.edit(node("net", content) + more)

    def agrees(self):
        running = self.admin.rpc(
            "<get-config><source><running/></source>"
            f"<filter>{node('net')}{node('step')}</filter><with-defaults"
            ' xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-with-defaults">report-all'
            "</with-defaults></get-config>"
        )
        wanted = [
            f"{etree.QName(leaf).localname}={leaf.text or ''}"
            for leaf in running.iter("{urn:test:probe}*")
            if len(leaf) == 0 and etree.QName(leaf).localname not in ("net", "routes", "pool")
        ]
        held = values(self.admin.rpc(node("dump")), "line")
        assert sorted(held) == sorted(wanted)
        for name in "tag=", "prefix=", "step=":
            ordered = [
                [line for line in lines if line.startswith(name)] for lines in (held, wanted)
            ]
            assert ordered[0] == ordered[1]


@pytest.fixture
def probe(lab):
    return Probe(lab)


def arm(lab, phase):
    lab.admin.action(CARD(f"<inject-fault><phase>{phase}</phase></inject-fault>"))


def test_debians_toaster_and_helloworld(lab):
    admin = lab.server(modules=["toaster", "helloworld", CHASSIS])
    flags = "--yuma", "toaster", "--yuma", "helloworld"
    lab.agent("yuma", *flags)
    lab.cards(1)
    assert values(admin.get("<helloworld-state/>"), "message") == ["Hello World!"]
    admin.edit(CARD(""))
    arm(lab, "commit")
    with refusal("operation-failed", "injected"):
        admin.edit(f"<toaster {TOASTER}/>" + CARD("<description>x</description>"))
    with refusal("resource-denied"):
        admin.rpc(f"<make-toast {TOASTER}/>")
    admin.edit(f"<toaster {TOASTER}/>")
    lab.kill("yuma")
    lab.wait_state("yuma", "down")
    lab.agent("yuma", *flags)
    listener = lab.client()
    listener.subscribe()
    admin.rpc(f"<make-toast {TOASTER}><toasterDoneness>9</toasterDoneness></make-toast>")
    state = admin.get(f"<toaster {TOASTER}/>")
    assert values(state, "toasterStatus") + values(state, "toasterManufacturer") == [
        "down",
        "Acme, Inc.",
    ]
    with refusal("in-use"):
        admin.rpc(f"<make-toast {TOASTER}/>")
    admin.rpc(f"<cancel-toast {TOASTER}/>")
    assert values(listener.event("toastDone"), "toastStatus") == ["cancelled"]
    assert lab.stop("yuma") == 0


GENERATED = {
    "probe": (PROBE, node("net", vrf("a", route("10"))), "net_vrf_routes_route_metric"),
    "ietf-network": (
        "ietf-network",
        '<networks xmlns="urn:ietf:params:xml:ns:yang:ietf-network"><network>'
        "<network-id>n</network-id><node><node-id>a</node-id></node></network></networks>",
        "network_node_node_id",
    ),
    "ietf-system": (
        "ietf-system",
        '<system xmlns="urn:ietf:params:xml:ns:yang:ietf-system"><authentication><user>'
        "<name>ada</name><authorized-key><name>k</name><algorithm>a</algorithm>"
        "<key-data>AAAA</key-data></authorized-key></user></authentication></system>",
        "user_authorized_key_key_data",
    ),
}


@pytest.mark.parametrize("name", GENERATED)
def test_what_yangdump_generates(lab, name):
    module, content, callback = GENERATED[name]
    for kind in "ch":
        output = f"--output={lab.folder / name}.{kind}"
        run("yangdump", f"--format={kind}", f"--module={module}", "--unified=true", output)
    flags = "--yuma", build(lab, name, lab.folder / f"{name}.c"), "--log-level", "debug"

    def commits():
        return len(re.findall(f"{callback}_edit callback for commit", lab.log("yuma")))

    admin = lab.server(modules=[module, CHASSIS])
    lab.agent("yuma", *flags)
    lab.cards(1)
    admin.edit(CARD(""))
    arm(lab, "apply")
    with refusal("operation-failed", "injected"):
        admin.edit(content + CARD("<description>x</description>"))
    assert commits() == 0 and "for rollback" in lab.log("yuma")
    admin.edit(content)
    assert commits() == 1
    lab.kill("yuma")
    lab.wait_state("yuma", "down")
    lab.agent("yuma", *flags)
    assert commits() == 2
    admin.get("")
    assert (lab.status("yuma", "invalid-data"), lab.stop("yuma")) == ("0", 0)


def test_callbacks_come_in_yumas_order_with_their_keys(probe):
    probe.edit(vrf("a", "<size>3</size>" + route("10")))
    calls = ["create vrf a", "create size a", "create route a 10 8"]
    phases = [f"{phase} {call}" for phase in ("validate", "apply", "commit") for call in calls]
    assert probe.said() == [*phases, "complete"]
    probe.edit(vrf("a", "<size>4</size>" + route("10", "<metric>2</metric>")))
    assert probe.said("commit") == ["commit replace size a", "commit merge metric a 10 8"]
    probe.edit(vrf("a", "", "delete"))
    assert probe.said("commit") == ["commit delete vrf a"]


@pytest.mark.parametrize("phase", ["validate", "apply", "commit"])
def test_a_refusal_names_its_node_and_undoes_the_rest(probe, phase):
    probe.edit(vrf("a"))
    probe.said()
    with refusal("invalid-value", USER) as errors:
        probe.edit(vrf("b") + vrf("c", f"<size>bad-{phase}</size>"))
    assert errors[0].path.endswith("[p:name='c']/p:size")
    undone = [line for line in probe.said("commit", "rollback") if "commit create" not in line]
    expected = {
        "validate": [],
        "apply": ["rollback create vrf c", "rollback create vrf b"],
        "commit": ["rollback create size c", "commit delete vrf c", "commit delete vrf b"],
    }
    assert undone == expected[phase]
    probe.agrees()
    assert probe.lab.status("yuma") == "in-sync"


def test_a_replay_loads_all_before_init2_and_again_on_request(probe):
    probe.edit(vrf("a", route("10")))
    assert probe.lab.stop("yuma") == 0 and probe.said()[-1] == "cleanup"
    probe.start()
    loads = ["commit load vrf a", "commit load route a 10 8"]
    assert probe.said("commit", "init2", "complete") == [*loads, "init2", "complete"]
    probe.lab.act_on("yuma", "replay")
    assert probe.said("commit") == loads
    state = probe.admin.get(node("net"))
    assert [values(state, name) for name in ("hits", "peer", "flags")] == [["a"], ["near"], [""]]


def test_an_undo_reverses_only_what_was_committed(probe):
    with refusal("invalid-value"):
        probe.edit("<pool><member>a</member><member>bad-commit</member><member>b</member></pool>")
    undone = [line for line in probe.said("commit", "rollback") if "commit create" not in line]
    assert undone == ["rollback create member"] * 2 + ["commit delete member"]


def test_an_undo_goes_on_past_a_callback_that_fails(probe):
    with refusal("invalid-value"):
        probe.edit(vrf("a") + vrf("stuck") + vrf("z", "<size>bad-commit</size>"))
    assert "commit delete vrf a" in probe.said("commit")
    wait_for(lambda: probe.lab.status("yuma", "replays"), "2")


@pytest.mark.parametrize("text", ["äöü", " a "])
def test_text_reaches_yuma_as_it_was_written(probe, text):
    probe.edit(f"<code>{text}</code><alias>{text}</alias>" + vrf("a", f"<size>{text}</size>"))
    probe.agrees()


def test_an_entry_that_the_library_made_can_be_configured(lab):
    probe = Probe(lab, "-DOWN_ENTRY")
    probe.edit(vrf("own", "<size>3</size>"))
    probe.agrees()
    probe.edit(vrf("own", "", "delete"))
    assert values(probe.admin.rpc(node("dump")), "line") == ["name=own"]


def test_a_keyed_read_calls_the_virtual_nodes_of_that_entry_alone(probe):
    probe.edit(vrf("a") + vrf("b"))
    probe.said()
    assert values(probe.admin.get(node("net", "<vrf><name>b</name></vrf>")), "hits") == ["b"]
    assert probe.said() == ["read b"]


def test_a_timer_restarted_after_the_reply_sends_notifications(probe):
    listener = probe.lab.client()
    listener.subscribe()
    probe.admin.rpc(node("ring", "<times>2</times>"))
    assert [values(listener.event("rang"), "left") for _ in range(2)] == [["1"], ["0"]]


def test_a_function_that_is_not_offered_is_named(lab):
    library = build(lab, "probe", Path(__file__).with_name("probe.c"), "-DUNOFFERED")
    wait_for(lab.agent("yuma", "--yuma", library, wait=False).poll, 1)
    assert "needs agt_rpc_send_error_reply" in lab.log("yuma")


def test_a_module_that_the_server_lacks_is_named(lab):
    lab.server()
    wait_for(lab.agent("yuma", "--yuma", "toaster", wait=False).poll, 1)
    assert '"toaster' in lab.log("yuma")


SPOILER = """import backplane
sil = backplane.Sil()
@sil.stage("commit-complete")
def complete(context):
    if sil.read("/probe:net/motto", proposed=True) == "spoil":
        raise backplane.Error("spoilt")
"""


@pytest.mark.parametrize("seed", range(2))
def test_yumas_tree_follows_running_through_random_edits_and_undos(probe, seed):
    host(probe.lab, SPOILER, "spoiler")
    chance = random.Random(seed)
    pick = chance.choice
    insert = 'xmlns:y="urn:ietf:params:xml:ns:yang:1" y:insert="{}"'.format

    def how():
        return pick(["", 'nc:operation="remove"', insert("first"), insert("last")])

    def part():
        return pick(
            [
                f"<size>{pick([1, 2, 'big', 'bad-commit', 'bad-apply'])}</size>",
                "<kind>fast</kind>",
                f'<on nc:operation="{pick(["merge", "remove"])}"/>',
                f"<tag {how()}>{pick('xyz')}</tag>",
                route(pick("123"), pick(["", "<metric>5</metric>"]), how()),
                route(pick("123")),
                '<routes nc:operation="remove"/>',
            ]
        )

    accepted = 0
    for _ in range(150):
        operations = ["merge"] * 8 + ["replace", "remove"]
        names = chance.sample("ab", chance.randint(1, 2))
        content = "".join(vrf(name, part() + part(), pick(operations)) for name in names)
        step = f'<step xmlns="urn:test:probe" {how()}>{pick("xyz")}</step>'
        with contextlib.suppress(RpcError):
            probe.edit(content + pick(["", "", "<motto>ok</motto>", "<motto>spoil</motto>"]), step)
            accepted += 1
        probe.agrees()
    assert 40 < accepted < 140 and probe.lab.status("yuma", "replays") == "1"
