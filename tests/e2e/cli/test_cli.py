"""The commands of the client."""

import functools
import json
import os
import re

import pytest
from lxml import etree

from support.chassis import card_state, inject_fault, set_mtu
from support.cli import backplane
from support.client import values
from support.lab import BIN, MODELS, USER, free_port, run, ssh_flags, wait_for

PORT = "/chassis/card=1/port=a"
PATH = "/example-chassis:chassis/card[slot='1']/port[name='a']"


@pytest.fixture
def cli(lab):
    lab.server().edit(set_mtu(2000, 1, 2))
    lab.cards(1, 2)
    return functools.partial(backplane, lab)


def programmed(lab):
    return card_state(lab.admin, 1, "applied-mtu")


def test_set_diff_commit_and_get(lab, cli):
    cli("set", PORT, "mtu=3000", "description=to = [a,b]", "filter=x", '{"speed": "speed-10g"}')
    cli("delete", "/chassis/card[slot='2']/port[name='a']")
    assert programmed(lab) == ["2000"]
    assert cli("diff").splitlines() == [
        f'+ {PATH}/description "to = [a,b]"',
        f"+ {PATH}/speed example-chassis:speed-10g",
        f"~ {PATH}/mtu 2000 -> 3000",
        f"+ {PATH}/filter[.='x']",
        "- /example-chassis:chassis/card[slot='2']/port[name='a']",
        "- /example-chassis:chassis/card[slot='2']/port[name='a']/mtu 2000",
    ]
    assert len(json.loads(cli("diff", "--json"))["backplane-server:change"]) == 6
    cli("commit")
    assert (programmed(lab), cli("diff")) == (["3000"], "")
    assert (
        cli("get", PORT + "/state/applied-mtu")
        == "example-chassis:chassis\n  card 1\n    port a\n      state\n        applied-mtu 3000\n"
    )
    assert cli("get", PORT + "/enabled").endswith("enabled true\n")
    assert "state" not in cli("get", "--running") and "max-mtu 9216" in cli(
        "get", "/chassis", "--defaults"
    )
    cli("set", PORT + "/mtu", "4000")
    assert "mtu 4000" in cli("get", PORT, "--candidate")
    cli("discard")
    assert cli("diff") == ""
    records = map(json.loads, (lab.data / "audit.log").read_text().splitlines())
    assert [record["user"] for record in records if record["event"] == "discard"] == [USER]
    assert "dropped-sessions 0\n" in cli("get", "/netconf-state/statistics")


@pytest.mark.parametrize("encoding", ["--json", "--xml"])
def test_what_get_prints_loads_again(lab, cli, encoding):
    cli("set", "/chassis/card=1/port=1%2F1%2C%22%27", "description=<\u009b&\n\x7f>", "--running")
    cli("set", "/chassis/card=1/port=/description", "--running", "--", "--[x]")
    before = etree.tostring(lab.admin.get_config()[0])
    saved = cli("get", "--running", encoding)
    assert not re.search("[\x7f-\x9f]", saved + cli("get")) and "--[x]" in saved
    cli("delete", "/chassis/card=1", "/chassis/card=2", "--running")
    cli("set", "/chassis/name", "extra", "--running")
    cli("load", "-", "--replace", "--running", input=saved)
    assert etree.tostring(lab.admin.get_config()[0]) == before


def test_load_takes_operations_and_names_the_line_of_a_mistake(lab, cli):
    file = lab.folder / "edit"
    file.write_text(
        '<chassis xmlns="urn:example:chassis"><card operation="delete"><slot>2</slot></card>'
        "</chassis>"
    )
    cli("load", file, "--running")
    assert values(lab.admin.get_config(), "slot") == ["1"]
    file.write_text('{"example-chassis:chassis": {\n"card": [{"slot": 1,\n"max-mtv": 1}]}}')
    assert re.search("edit: line 3: .*did you mean max-mtu", cli("load", file, status=1))
    card = {"slot": 3, "@": {"ietf-netconf:operation": "delete"}}
    file.write_text(json.dumps({"example-chassis:chassis": {"card": [card]}}))
    assert "JSON has none" in cli("load", file, status=1)
    assert 'starts with "// note"' in cli("load", "-", input="// note\n{}", status=1)
    nothing = '{"example-chassis:chassis": {"name": null}}'
    assert "leave the member out" in cli("load", "-", input=nothing, status=1)


def test_a_confirmed_commit_is_confirmed_cancelled_or_undone(lab, cli):
    for ending, mtu in (("cancel", "2000"), ("commit", "3000")):
        cli("set", PORT + "/mtu", "3000")
        cli("commit", "--confirm")
        assert programmed(lab) == ["3000"]
        cli(ending)
        assert programmed(lab) == [mtu]
    cli("set", PORT + "/mtu", "4000")
    cli("commit", "--confirm", "1")
    wait_for(lambda: programmed(lab), ["3000"])
    assert "the confirmed commit expired" in cli("history")


def test_a_dry_run_says_who_gets_what_and_who_refuses(lab, cli):
    cli("set", "/chassis", "card=1/port=a/mtu=3000", "card=2/port=b")
    lab.kill("card2")
    lab.wait_state("card2", "down")
    assert cli("commit", "--dry-run").splitlines() == [
        "card1: accepted",
        f"  merge   {PATH}",
        "card2: absent",
        "  create  /example-chassis:chassis/card[slot='2']/port[name='b']",
    ]
    inject_fault(lab.admin, 1, "validate")
    assert re.search("card1: refused: .*injected fault", cli("commit", "--dry-run", status=1))
    assert programmed(lab) == ["2000"]


def test_history_and_rollback(lab, cli):
    cli("set", PORT + "/mtu", "3000", "--running", "--comment", "jumbo\u009b2J\nline")
    assert re.fullmatch(
        rf"2 +\S+ \S+ +{USER} +netconf +[\d.]+ ms +card1 +" r"jumbo\\xc2\\x9b2J\\x0aline",
        cli("history", "--count", "1").splitlines()[1],
    )
    shown = cli("history", "show", "2")
    assert re.search(r"card1( +[\d.]+ ms){3}\n", shown) and shown.endswith(
        f"~ {PATH}/mtu 2000 -> 3000\n"
    )
    cli("rollback", "1")
    assert programmed(lab) == ["2000"]
    assert (
        json.loads(cli("history", "--json"))["backplane-server:history"]["commit"][2]["comment"]
        == "rollback to commit 1"
    )
    assert "the history holds 1 to 3" in cli("rollback", "9", status=1)


def test_status_replay_wait_call_and_watch(lab, cli):
    lab.kill("card2")
    lab.wait_state("card2", "down")
    cli("replay", "card1")
    assert re.fullmatch(
        r"CARD +STATE +SINCE +REPLAYS +OWNS +LAST ERROR\n"
        r"card1 +in-sync +\S+ \S+ +2 +/example-chassis:chassis/card\[slot='1'\]\n"
        r"card2 +down +\S+ \S+ +1 +\S+ +\w.*\n",
        cli("status"),
    )
    assert "card2 is down" in cli("wait", "card1", "card2", "--timeout", "0.1", status=1)
    assert re.fullmatch(r"cleared-octets \d+\n", cli("call", PORT + "/clear-counters"))
    cli("call", "/chassis/card=1/inject-fault", "phase=commit")
    assert re.search(
        r"card1.*injected fault \(operation-failed\)\n  at /ch:chassis",
        cli("set", PORT + "/enabled", "false", "--running", status=1),
    )
    cli("set", PORT + "/enabled", "false", "--running")
    lab.spawn(
        "watch",
        [
            BIN / "backplane",
            "--socket",
            lab.socket,
            "watch",
            "--json",
            "--since",
            "2020-01-01T00:00:00Z",
        ],
    )
    wait_for(lambda: "replayComplete" in lab.log("watch"))
    events = [json.loads(line) for line in lab.log("watch").split("\n")[:-1]]
    assert {"slot": 1, "port": "a", "oper-status": "down"} in [
        event.get("example-chassis:port-status-changed") for event in events
    ]
    lab.kill("server")
    assert lab.processes["watch"].wait(60) == 3


@pytest.mark.parametrize(
    "line, status, words",
    [
        ("stats", 2, "did you mean status"),
        ("get --jsn", 2, "did you mean --json"),
        ("get /chasis", 2, "did you mean chassis"),
        ("get /chassis/card[slot='1']/prot", 2, "did you mean port"),
        ("get /chassis/card=9", 4, "there is no data"),
        ("status --replace", 2, "status takes no --replace"),
        ("--dry-run", 2, "--dry-run needs a command"),
        ("--confirm commit", 2, "--confirm needs a command"),
        ("--json", 2, "--json needs a command"),
        ("set", 2, "usage: set PATH"),
        ("set /chassis/card/max-mtu 1", 2, "card needs its keys"),
        (f"set {PORT} mut=1", 2, "did you mean mtu"),
        (f"set {PORT}/mtu -1", 2, "mtu: "),
        (f"set {PORT}/enabled ture", 2, "did you mean true"),
        (f"set {PORT}/state/in-octets 1", 2, "is not configuration"),
        (f"set {PORT}/mtu 9999 --running", 1, "exceeds"),
        ("delete /chassis/vlan=1", 1, "data-missing"),
        ("call /chassis", 2, "is not an rpc"),
        ("commit --confirm soon", 2, "not a number of seconds"),
        ("history shwo 1", 2, "did you mean show"),
        ("replay crad1", 1, "did you mean card1"),
        ("load nowhere", 1, "nowhere"),
    ],
)
def test_a_mistake_is_named_with_the_nearest_spelling(cli, line, status, words):
    assert words in cli(*line.split(), status=status)


def test_a_script_stops_at_its_first_failure(lab, cli):
    script = f"# a comment\nset {PORT}/description 'two words'\n\nset {PORT}/mtu x\ncommit\n"
    cli(input=script, status=2)
    assert cli("diff") == f'+ {PATH}/description "two words"\n'


def test_a_script_quotes_as_sh_does(lab, cli):
    cli(input=rf'set {PORT}/description "C:\temp\\ \"x\""\ y\? --running')
    assert values(lab.admin.get_config(), "description") == ['C:\\temp\\ "x" y?']


def test_other_models_features_and_passwords(lab):
    (lab.folder / "vault.yang").write_text(
        "module vault "
        '{ namespace "urn:v"; prefix v; import yuma-ncx { prefix ncx; }'
        " leaf pin { ncx:password; type uint16; } }"
    )
    lab.server(
        "--feature-disable",
        "ietf-system:radius",
        modules=[
            "ietf-system",
            "ietf-ip",
            "iana-if-type",
            MODELS / "gallery.yang",
            lab.folder / "vault.yang",
        ],
    )
    backplane(
        lab,
        "set",
        "/interfaces/interface=e0",
        "type=other",
        "ipv4/address=192.0.2.1/prefix-length=24",
    )
    backplane(lab, "set", "/locker=a,,c/note", "x")
    backplane(lab, "set", "/pin", "1234")
    backplane(lab, "commit")
    shown = backplane(lab, "get")
    assert all(
        text in shown
        for text in ("ietf-ip:ipv4\n      address 192.0.2.1\n", 'locker a "" c\n', "pin ****")
    )
    backplane(lab, "load", "-", "--replace", input=backplane(lab, "get", "--running", "--json"))
    assert backplane(lab, "diff") == ""
    backplane(lab, "set", "/pin", "4321")
    assert backplane(lab, "diff") == "~ /vault:pin **** -> ****\n"
    assert "no node" in backplane(lab, "get", "/system/radius", status=2)


def test_an_unreachable_server_says_so(lab):
    assert "netconf.sock" in backplane(lab, "status", status=3)
    assert "refused" in run(
        BIN / "backplane", "--host", "127.0.0.1", "--port", free_port(), "status", status=3
    )


def test_ssh_with_a_key_or_an_agent_checks_the_host_key(lab):
    flags, port, key = ssh_flags(lab, "operator")
    lab.server(*flags, "--superuser", "operator")
    known = lab.folder / ".ssh" / "known_hosts"
    known.parent.mkdir()
    environment = {
        **os.environ,
        "HOME": str(lab.folder),
        "SSH_AUTH_SOCK": str(lab.folder / "agent"),
    }
    ssh = functools.partial(
        run, BIN / "backplane", "--host", "operator@127.0.0.1", "--port", port, env=environment
    )
    said = ssh("status", "--identity", key, status=3)
    fingerprint = run("ssh-keygen", "-lf", lab.data / "ssh_host_key.pub").split()[1]
    assert f"is not known; it is {fingerprint}\n" in said
    known.write_text(said.splitlines()[-1].strip() + "\n")
    run("ssh-keygen", "-Hf", known)
    known.write_text("@cert-authority * nonsense\nbroken\n" + known.read_text())
    ports = [{"name": f"p{n}", "description": "x" * 200} for n in range(20_000)]
    config = {"example-chassis:chassis": {"card": [{"slot": 1, "port": ports}]}}
    ssh("load", "-", "--running", "--identity", key, input=json.dumps(config))
    assert json.loads(ssh("get", "--running", "--json", "--identity", key)) == config
    assert "accepts no key of user operator" in ssh("wait", status=3)
    lab.spawn("agent", ["ssh-agent", "-D", "-a", lab.folder / "agent"])
    wait_for((lab.folder / "agent").exists)
    run("ssh-add", key, env=environment)
    assert " operator " in ssh("history")
    lab.kill("server")
    (lab.data / "ssh_host_key").unlink()
    lab.server(*flags)
    assert "has changed" in ssh("status", status=3)
