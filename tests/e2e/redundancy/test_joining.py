"""How a node comes into step, and which nodes may not."""

import random
import shutil
import threading

import pytest
from lxml import etree

from support.chassis import card, chassis, port, set_mtu
from support.client import values
from support.etcd import LoneEtcd
from support.https import certificate
from support.lab import BIN, CHASSIS, free_port, run, wait_for
from support.narrow_link import NarrowLink
from support.pair import Node, Pair, history, mtus

SMALL = """module small {{ yang-version 1.1; namespace "urn:small"; prefix s; revision {revision};
  feature fast; container top {{ leaf size {{ type {kind}; }} {more} }} }}"""


def small(lab, name, revision="2026-01-01", kind="uint16", more=""):
    (lab.folder / name).mkdir()
    file = lab.folder / name / "small.yang"
    file.write_text(SMALL.format(revision=revision, kind=kind, more=more))
    return file


def top(content):
    return f'<top xmlns="urn:small">{content}</top>'


def config(node):
    return etree.tostring(node.admin.get_config())


def many_ports(count, text=""):
    return chassis(
        card(1, *(port(f"p{n}", f"<description>{n}{text}</description>") for n in range(count)))
    )


def test_a_lone_server_becomes_a_pair_and_a_lone_server_again(lab):
    pair = Pair(lab)
    a, b = pair.a, pair.b
    a.start(paired=False).edit(set_mtu(2000, 1))
    a.stop()
    pair.start()
    assert mtus(b.admin) == ["2000"] and history(a.admin) == history(b.admin)
    a.admin.edit(set_mtu(3000, 1))
    b.stop()
    b.start(paired=False).edit(set_mtu(4000, 2))
    assert mtus(b.admin) == ["3000", "4000"]


def test_two_new_nodes_with_startup_files_agree_on_the_first(lab):
    pair = Pair(lab)
    for node, mtu in ((pair.a, 2000), (pair.b, 3000)):
        (lab.folder / f"{node.name}.xml").write_text(set_mtu(mtu, 1))
        node.start("--startup", lab.folder / f"{node.name}.xml")
        pair.a.wait_active()
    pair.b.wait_in_step()
    assert mtus(pair.b.admin) == ["2000"]


@pytest.mark.parametrize("seed", [1, 2])
def test_a_standby_catches_up_under_commits_from_the_log_or_a_snapshot(lab, seed):
    rng = random.Random(seed)
    a, b = Pair(lab, "--history", 5).start()
    done = threading.Event()

    def write(client, slot, rng):
        while not done.is_set():
            text = "<&é>".replace("&", "&amp;").replace("<", "&lt;") * rng.choice([1, 1, 5000])
            operation = 'nc:operation="remove"' * (rng.random() < 0.2)
            name, content = (
                f"p{rng.randrange(20)}",
                f"<description>{rng.random()}{text}</description>",
            )
            client.edit(chassis(card(slot, port(name, content, attributes=operation))))

    writers = [
        threading.Thread(target=write, args=(a.client(), slot, random.Random(rng.random())))
        for slot in (1, 2, 3)
    ]
    for writer in writers:
        writer.start()
    try:
        for missed in (rng.randrange(3), 600, rng.randrange(50)):
            b.kill()
            wanted = int(history(a.admin)[-1][0] if history(a.admin) else 0) + missed
            wait_for(lambda: max([0, *(int(id) for id, _ in history(a.admin))]) >= wanted)
            b.start()
            b.wait_in_step()
        assert all(writer.is_alive() for writer in writers)
    finally:
        done.set()
        for writer in writers:
            writer.join()
    assert config(a) == config(b) and history(a.admin) == history(b.admin)
    assert b.log().count("whole copy") >= 2
    b.kill()
    assert b.start(paired=False) and config(a) == config(b)


def test_a_copy_crosses_a_narrow_link_with_keys(lab):
    run(BIN / "backplane", "keygen", lab.folder / "server")
    (lab.folder / "known").mkdir()
    keys = ["--bus-key", lab.folder / "server.key", "--subsys-keys", lab.folder / "known"]
    pair = Pair(lab, *keys, "--lease-time", 1, has_etcd=False)
    a, b = pair.a, pair.b
    number = free_port()
    link = NarrowLink(number, 400_000)
    a.replication = f"tcp://127.0.0.1:{number}"
    a.start()
    a.cli("promote")
    a.admin.edit(many_ports(1000, "x" * 1000))
    b.start("--peer", link.endpoint)
    b.wait_in_step()
    assert config(a) == config(b) and link.connections == 1
    b.stop()
    run(BIN / "backplane", "keygen", lab.folder / "other")
    b.start("--peer", link.endpoint, "--bus-key", lab.folder / "other.key")
    wait_for(lambda: "did not accept the connection" in b.log())
    assert b.state("synchronized") == "false"


@pytest.mark.parametrize("is_there", [True, False])
def test_a_module_loaded_at_run_time_goes_along_with_its_file(lab, is_there):
    pair = Pair(lab)
    a, b = pair.a, pair.b
    a.start("--modpath", small(lab, "only-a").parent)
    a.wait_active()
    if is_there:
        b.start()
        b.wait_in_step()
    a.admin.rpc('<load xmlns="urn:backplane:subsystems"><module>small</module></load>')
    a.admin.edit(top("<size>7</size>"))
    if not is_there:
        b.start()
        b.wait_in_step()
    assert a.state("synchronized") == "true" and values(b.admin.get_config(), "size") == ["7"]
    a.cli("switchover")
    a.wait_in_step()
    b.stop()
    a.wait_active()
    assert values(b.start().get_config(), "size") == ["7"]
    b.wait_in_step()
    a.admin.rpc('<unload xmlns="urn:backplane:subsystems"><module>small</module></unload>')
    assert not any("small" in capability for capability in b.client().capabilities)


def test_a_pair_is_upgraded_one_node_at_a_time(lab):
    old = small(lab, "old")
    new = small(lab, "new", "2026-02-02", "uint8", "leaf colour { type string; }")
    a, b = Pair(lab).start(modules=[old])
    a.admin.edit(top("<size>7</size>"))
    b.stop()
    b.start(modules=[new])
    b.wait_in_step()
    # What the newer modules refuse takes the standby out, and nothing else.
    a.admin.edit(top("<size>700</size>"))
    a.wait_problem("node b cannot follow", "size")
    a.admin.edit(top("<size>8</size>"))
    b.wait_in_step()
    a.cli("switchover")
    b.admin.edit(top("<colour>red</colour>"))
    a.wait_problem("small has revision 2026-01-01, which is older than 2026-02-02")
    a.stop()
    a.start(modules=[new])
    a.wait_in_step()
    assert config(a) == config(b) and values(a.admin.get_config(), "size") == ["8"]


@pytest.mark.parametrize(
    "kind, words",
    [
        ("missing", "small is missing"),
        ("text", "small has another text"),
        ("feature", "small lacks the feature fast"),
        ("startup", "--with-startup"),
        ("foreign", "is not a copy of that of node a"),
    ],
)
def test_a_node_that_does_not_fit_is_refused_by_name_and_left_alone(lab, kind, words):
    pair = Pair(lab)
    a, b = pair.a, pair.b
    module = small(lab, "a")
    a.start(modules=[CHASSIS, module]).get()
    a.wait_active()
    a.admin.edit(set_mtu(2000, 1))
    modules = {"missing": [], "text": [small(lab, "b", kind="string")]}.get(kind, [module])
    flags = {"feature": ["--feature", "small:"], "startup": ["--with-startup"]}.get(kind, [])
    if kind == "foreign":
        b.start(modules=[CHASSIS, module], paired=False).edit(set_mtu(9000, 1))
        b.stop()
    b.start(*flags, modules=[CHASSIS, *modules])
    before = config(b)
    for node in (a, b):
        node.wait_problem("node b", words)
    a.admin.edit(set_mtu(3000, 1))
    a.stop()
    b.wait_problem("not that of the pair" if kind == "foreign" else "may lack")
    assert b.state("role") == "standby" and config(b) == before and b.discarded() == []


def test_a_second_node_with_one_id_ends_and_a_third_node_is_refused(lab):
    pair = Pair(lab)
    a, b = pair.start()
    twin, third = Node(pair, "twin"), Node(pair, "c")
    said = run(*twin.command("--node-id", "a"), status=1)
    assert f"the node at {a.replication} has the id a too" in said
    third.start()
    third.wait_problem("a pair has two nodes")
    assert a.state("role") == "active" and a.state("synchronized") == "true"


def test_a_node_from_an_old_backup_does_not_take_over(lab):
    a, b = Pair(lab).start()
    b.stop()
    shutil.copytree(b.data, lab.folder / "backup")
    a.admin.edit(set_mtu(2000, 1))
    b.start()
    b.wait_in_step()
    a.kill()
    b.kill()
    shutil.rmtree(b.data)
    shutil.move(lab.folder / "backup", b.data)
    b.start()
    b.wait_problem("may lack acknowledged commits")


def test_after_the_loss_of_etcds_data_the_later_store_wins(lab):
    pair = Pair(lab)
    a, b = pair.start()
    b.kill()
    a.admin.edit(set_mtu(2000, 1))
    a.kill()
    lab.kill("etcd")
    shutil.rmtree(lab.folder / "etcd.data")
    pair.etcd.start()
    b.start()
    b.wait_problem("etcd has no record of this pair")
    a.start()
    a.wait_active()
    b.wait_in_step()
    assert mtus(b.admin) == ["2000"] and b.state("epoch") == "2"


def test_etcd_over_tls_needs_a_trusted_certificate_on_both_sides(lab):
    ca = certificate(lab.folder, "ca", "/CN=CA")
    own = certificate(lab.folder, "member", "/CN=etcd", ca)
    node = certificate(lab.folder, "node", "/CN=node", ca)
    # etcd takes a list of CAs only without keys in it.
    ca.write_text(run("openssl", "x509", "-in", ca))
    pair = Pair(lab, has_etcd=False)
    tls = ["--cert-file", own, "--key-file", own, "--trusted-ca-file", ca, "--client-cert-auth"]
    pair.etcd = LoneEtcd(lab, *tls, scheme="https")
    login = ["--etcd-cert", node, "--etcd-key", node]
    # The first member is gone.
    pair.a.start("--etcd-ca", ca, *login, "--etcd", f"https://127.0.0.1:{free_port()}")
    pair.a.wait_active()
    pair.b.start(*login)
    pair.b.wait_problem("its certificate is refused")
    pair.b.stop()
    pair.b.start("--etcd-ca", ca)
    pair.b.wait_problem("etcd cannot be reached", "certificate")


@pytest.mark.parametrize(
    "flags, words",
    [
        ("--etcd http://127.0.0.1:1", "need --node-id"),
        ("--node-id a --peer ipc://p", "needs --replication"),
        ("--node-id a --replication ipc://r", "either --etcd or --peer"),
        ("--node-id a/b --replication ipc://r --peer ipc://p", "is not a name"),
        ("--node-id a --replication ipc://r --peer ipc://r", "not this one's"),
        ("--node-id a --replication ipc://r --peer p", "is not ipc://PATH"),
        ("--node-id a --replication ipc://r --etcd localhost", "is not http[s]://HOST:PORT"),
        ("--node-id a --replication ipc://r --etcd http://etcd.invalid:1", "needs https://"),
        ("--node-id a --replication tcp://*:1 --etcd http://127.0.0.1:1", "an address of this"),
        ("--node-id a --replication ipc://r --peer ipc://p --on-role-change no", "cannot run"),
        ("--node-id a --replication ipc://r --peer ipc://p --ycontrol x", "is not ipc://PATH"),
    ],
)
def test_bad_flags_are_named(lab, flags, words):
    assert words in run(*lab.server_command(*flags.split()), status=1, cwd=lab.folder)
