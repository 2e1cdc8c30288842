"""Cards change configuration: write() in the SDK, and the service db-api."""

import json
import os

import pytest

from support.cli import backplane
from support.client import values
from support.lab import ROOT, SIL, refusal, wait_for
from support.plain_agent import PlainAgent, failure
from support.rack import host

CHASSIS = '<chassis xmlns="urn:example:chassis">{}</chassis>'.format
OWN = "--own", "/example-chassis:chassis/card[slot='1']"
WRITER = """import backplane, json, pathlib, threading
sil = backplane.Sil()
ORDERS = pathlib.Path(__file__).with_name("orders")
def tell(outcome):
    error = outcome.exception()
    print("ended:", error.tag if error else "ok", flush=True)
@sil.edit("/example-chassis:chassis/card/port")
def port(edit):
    print("port:", edit.keys["name"], flush=True)
    if edit.keys["name"] == "refused":
        raise backplane.InvalidValue("no such port")
    if edit.keys["name"] == "parent" and edit.created:
        outcome = sil.write(edit.path.replace("parent", "child"), {})
        outcome.add_done_callback(tell)
        try:
            outcome.result()
        except backplane.Error as error:
            print(error, flush=True)
def obey():
    while True:
        for line in ORDERS.open():
            path, value, operation, skip = json.loads(line)
            tell(sil.write(path, value, operation, skip_callback=skip))
sil.ready(threading.Thread(target=obey, daemon=True).start)
"""


def card(slot, content=""):
    return CHASSIS(f"<card><slot>{slot}</slot>{content}</card>")


def port(slot, name):
    return f"/example-chassis:chassis/card[slot='{slot}']/port[name='{name}']"


class Writer:
    def __init__(self, lab):
        self.lab, self.admin = lab, lab.server()
        os.mkfifo(lab.folder / "orders")
        (lab.folder / "card1.py").write_text(WRITER)
        lab.agent("card1", "--python", lab.folder / "card1.py", *OWN)

    def said(self, word):
        lines = self.lab.log("card1").splitlines()
        return [line.split()[1] for line in lines if line.startswith(word + ":")]

    def write(self, path, value=None, operation="merge", skip=False):
        """Writes from another thread, and returns ok or the error-tag."""
        known = len(self.said("ended"))
        (self.lab.folder / "orders").write_text(json.dumps([path, value, operation, skip]) + "\n")
        wait_for(lambda: len(self.said("ended")), known + 1)
        return self.said("ended")[-1]


@pytest.fixture
def writer(lab):
    return Writer(lab)


@pytest.mark.parametrize(
    "code",
    [("--library", SIL / "libchassis.so"), ("--python", ROOT / "sil-examples/chassis/chassis.py")],
)
def test_a_card_that_is_plugged_in_creates_its_ports_and_spares_the_operators_settings(lab, code):
    admin = lab.server()
    lab.agent("card1", *code, *OWN, env={"LINE_CARD": "1:2"})
    wait_for(lambda: values(admin.get(card(1)), "oper-status"), ["down", "down"])
    admin.edit(card(1, "<port><name>eth1</name><enabled>true</enabled></port>"))
    lab.kill("card1")
    lab.wait_state("card1", "down")
    lab.agent("card1", *code, *OWN, env={"LINE_CARD": "1:3"})
    wait_for(lambda: values(admin.get(card(1)), "oper-status"), ["up", "down", "down"])
    assert " error" not in lab.log("card1")


def test_a_write_is_a_commit_under_the_cards_name(lab, writer):
    assert writer.write(port(1, "a/b,c"), {"mtu": 9000}) == "ok"
    assert values(writer.admin.get_config(), "port/name") == writer.said("port") == ["a/b,c"]
    history = writer.admin.get('<history xmlns="urn:backplane:server"/>')
    assert (values(history, "user"), values(history, "protocol")) == (["card1"], ["card"])
    assert json.loads((lab.data / "audit.log").read_text().splitlines()[-1])["user"] == "card1"
    assert writer.write(port(1, "a/b,c"), None, "delete") == "ok"
    backplane(lab, "rollback", 1)
    assert values(writer.admin.get_config(), "mtu") == ["9000"]


def test_a_write_meets_validation_callbacks_and_locks(writer):
    assert writer.write(port(1, "a"), {"mtu": 9999}) == "operation-failed"
    assert writer.write(port(1, "a"), {"vlan": 7}) == "data-missing"
    assert writer.write(port(1, "refused"), {}) == "invalid-value"
    assert writer.write(port(1, "a"), {}, "mend") != "ok"
    writer.admin.rpc("<lock><target><running/></target></lock>")
    assert writer.write(port(1, "a"), {}) == "in-use"
    assert values(writer.admin.get_config(), "slot") == []


def test_a_write_is_held_to_the_cards_scopes(writer):
    writer.admin.edit(card(2, "<port><name>x</name></port>"))
    for path, value, operation in [
        (port(2, "x"), {}, "create"),
        (port(3, "x"), {}, "merge"),
        ("/example-chassis:chassis", None, "delete"),
        ("/example-chassis:chassis", {"card": [{"slot": 2, "max-mtu": 2000}]}, "merge"),
        ("/example-chassis:chassis", {"name": "n"}, "replace"),
        ("/ietf-netconf-acm:nacm/enable-nacm", False, "merge"),
    ]:
        assert writer.write(path, value, operation) == "access-denied"
    assert writer.write("/example-chassis:chassis/vlan[id='5']", {}) == "ok"


def test_a_write_in_a_callback_follows_its_transaction(lab, writer):
    writer.admin.edit(card(1, "<port><name>parent</name></port>"))
    wait_for(lambda: writer.said("ended"), ["ok"])
    assert writer.said("port") == ["parent", "child"] and "cannot wait" in lab.log("card1")


def test_a_card_can_skip_its_own_callback_and_stays_in_step(lab, writer):
    assert writer.write(port(1, "a"), {}, skip=True) == "ok"
    assert writer.said("port") == []
    lab.act_on("card1", "verify")
    assert lab.status("card1") == "in-sync"


def test_a_second_offer_is_named_in_the_log(lab):
    lab.server()
    for name in "first", "second":
        offer = f'sil.offer_initial_config({{"example-chassis:chassis": {{"name": "{name}"}}}})'
        host(lab, f"import backplane\nsil = backplane.Sil()\nsil.init(lambda: {offer})", name)
    assert "example-chassis from second is left out, as first" in lab.log("server")


def patch(target, content, more="<edit-type>system</edit-type>"):
    return (
        f"<edit-request><target>{target}</target>{more}<yang-patch><patch-id>p</patch-id>"
        "<edit><edit-id>1</edit-id><operation>merge</operation><target>/port/e0</target><value>"
        f'<port xmlns="urn:example:chassis"><name>e0</name>{content}</port>'
        "</value></edit></yang-patch></edit-request>"
    )


def test_a_plain_subsystem_edits_reads_and_calls(lab):
    admin = lab.server(modules=[ROOT / "sil-examples/chassis/example-chassis.yang", "toaster"])
    lab.cards(1)
    host(lab, 'import backplane\ns = backplane.Sil()\ns.rpc("/toaster:make-toast")(lambda c: None)')
    agent = PlainAgent(lab, "db")
    agent.db("<register-request/>")
    denied = agent.db(patch("/chassis/card/1", "", ""), "error")
    assert denied.findtext("{*}error-number") == "267"
    agent.db(patch("/chassis/card/1", "<mtu>2000</mtu>"))
    read = "<getconfig>{}<xpath-filter>/ch:chassis/ch:card</xpath-filter></getconfig>".format
    assert values(agent.db(read(""), "config"), "enabled") == []
    assert values(agent.db(read("<withdef>true</withdef>"), "config"), "enabled") == ["true"]
    state = agent.db(read("<with-state>true</with-state>"), "config")
    assert values(state, "applied-mtu") == values(admin.get_config(), "mtu") == ["2000"]
    call = "<subrpc-request><rpc-name>{}</rpc-name></subrpc-request>".format
    assert agent.db(call("make-toast"), "subrpc-response").find(".//{*}ok") is not None
    agent.db(call("kill-session"), "error")


def test_a_subsystem_can_hold_the_lock_for_commits(lab):
    admin = lab.server()
    agent = PlainAgent(lab, "db")
    agent.db("<db-lock-init/>")
    edit = f"<edit-config><target><running/></target><config>{card(1)}</config></edit-config>"
    admin.start(edit)
    agent.expect("db-lock")
    agent.answer(failure(257))
    with refusal("in-use", "db"):
        admin.reply()
    admin.start(edit)
    lock = agent.expect("db-lock").findtext("{*}lock-id")
    agent.answer_db(f"<db-lock-response><lock-id>{lock}</lock-id></db-lock-response>")
    admin.reply()
    assert agent.expect("db-unlock").findtext("{*}lock-id") == lock
    agent.socket.close()
    wait_for(lambda: "db is down" in lab.log("server"))
    admin.edit(card(2))
