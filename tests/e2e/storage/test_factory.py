"""RFC 8808, and going back across an upgrade."""

import shutil
import sqlite3
import zlib

import pytest

from support.chassis import card, card_state, chassis, inject_fault, set_mtu
from support.cli import backplane
from support.client import values
from support.https import Https
from support.lab import refusal, run
from support.pair import Pair, history, mtus

RESET = '<factory-reset xmlns="urn:ietf:params:xml:ns:yang:ietf-factory-default"/>'
SAVE = "<copy-config><target><startup/></target><source><running/></source></copy-config>"
SECRET = "tiger-lily-77"


def factory(lab):
    (lab.folder / "factory.xml").write_text(set_mtu(1600, 1))
    return "--startup", lab.folder / "factory.xml"


def with_secret(number):
    return chassis(
        card(
            1,
            f"<port><name>{SECRET}{number}</name><description>{SECRET * 900}</description></port>",
        )
    )


def holders(folder):
    return [
        file.name
        for file in folder.rglob("*")
        if file.is_file() and SECRET.encode() in file.read_bytes()
    ]


@pytest.mark.parametrize("flags", [[], ["--with-startup"]])
def test_a_reset_goes_through_the_cards_and_leaves_no_secret_on_disk(lab, flags):
    flags = [*flags, *factory(lab)]
    lab.server(*flags).edit(with_secret(0))
    lab.stop("server")
    run(*lab.server_command(*flags, "--export", lab.folder / "out.xml"))
    run(*lab.server_command(*flags, "--import", lab.folder / "out.xml"))
    admin = lab.server(*flags)
    lab.cards(1)
    for number in range(1, 120):
        admin.edit(with_secret(number))
    admin.edit(set_mtu(9000, 1))
    admin.edit(with_secret(200), "candidate")
    if "--with-startup" in flags:
        admin.rpc(SAVE)
    for rotated in ("audit.log.1", "audit.log.2.gz", "audit.log-20260101"):
        shutil.copy(lab.data / "audit.log", lab.data / rotated)
    assert len(holders(lab.data)) >= 4
    admin.rpc(RESET)
    assert holders(lab.data) == [] and history(admin) == []
    assert card_state(admin, 1, "applied-mtu") == mtus(admin, "candidate") == ["1600"]
    assert "factory-reset" in (lab.data / "audit.log").read_text()
    admin.edit(chassis("<name>after</name>"))
    lab.kill("server")
    assert mtus(lab.server(*flags)) == ["1600"] and holders(lab.data) == []


def test_a_reset_that_is_refused_wipes_nothing(lab):
    admin = lab.server(*factory(lab))
    lab.cards(1)
    admin.edit(set_mtu(9000, 1))
    inject_fault(admin, 1, "validate")
    with refusal("operation-failed", "card1"):
        admin.rpc(RESET)
    lab.client().rpc("<lock><target><candidate/></target></lock>")
    with refusal("in-use", "candidate is locked"):
        admin.rpc(RESET)
    assert mtus(admin) == ["9000"] and len(history(admin)) == 1
    lab.stop("server")
    with refusal("access-denied"):
        lab.server(superuser=None).rpc(RESET)


def test_a_wipe_that_a_crash_cut_off_is_done_at_the_next_start(lab):
    admin = lab.server()
    admin.edit(with_secret(0))
    admin.edit(chassis(card(1, attributes='nc:operation="delete"')))
    lab.stop("server")
    store = sqlite3.connect(lab.data / "running.db")
    store.execute("INSERT INTO items VALUES ('reset', ?, 'due')", [zlib.crc32(b"reset\0due\0")])
    store.commit()
    store.close()
    assert history(lab.server()) == [] and holders(lab.data) == []


@pytest.mark.parametrize("is_there", [True, False])
def test_a_standby_is_wiped_too(lab, is_there):
    a, b = Pair(lab).start()
    a.admin.edit(with_secret(0))
    if not is_there:
        b.kill()
    a.admin.rpc(RESET)
    if not is_there:
        b.start()
        b.wait_in_step()
    assert holders(a.data) == holders(b.data) == []


def test_the_startup_file_is_the_factory_default_datastore(lab):
    web = Https(lab, *factory(lab))
    web.netconf.edit(set_mtu(9000, 1))
    named = (
        "<datastore "
        'xmlns:fd="urn:ietf:params:xml:ns:yang:ietf-factory-default">fd:factory-default</'
        "datastore>"
    )
    nmda = 'xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-nmda"'
    assert values(web.netconf.rpc(f"<get-data {nmda}>{named}</get-data>"), "mtu") == ["1600"]
    with refusal("invalid-value", "factory-default"):
        web.netconf.rpc(f"<edit-data {nmda}>{named}<config/></edit-data>")
    leaf = (
        "/restconf/ds/ietf-factory-default:factory-default/example-chassis:chassis/"
        "card=1/port=a/mtu"
    )
    assert web.read(leaf) == {"example-chassis:mtu": 1600}
    web.ask("DELETE", leaf, 405)
    web.ask("POST", "/restconf/operations/ietf-factory-default:factory-reset", 204)
    assert mtus(web.netconf) == ["1600"]


def test_a_deleted_startup_is_the_factorys_and_an_empty_one_is_empty(lab):
    flags = "--with-startup", *factory(lab)
    admin = lab.server(*flags)
    admin.edit(set_mtu(9000, 1))
    admin.rpc(SAVE)
    admin.rpc("<delete-config><target><startup/></target></delete-config>")
    admin.rpc('<load xmlns="urn:backplane:subsystems"><module>ietf-system</module></load>')
    assert mtus(admin, "startup") == []
    lab.kill("server")
    admin = lab.server(*flags)
    assert mtus(admin) == ["1600"]
    admin.edit(chassis(card(1, attributes='nc:operation="delete"')))
    admin.rpc(SAVE)
    lab.kill("server")
    assert mtus(lab.server(*flags)) == []


def test_a_rollback_crosses_an_upgrade_to_each_state_that_fits(lab):
    def module(revision, body):
        file = lab.folder / "box.yang"
        file.write_text(
            f'module box {{ namespace "urn:box"; prefix b; revision {revision}; '
            f"container box {{ leaf label {{ type string; }} {body} }} }}"
        )
        return [file]

    gone = (
        "leaf old { type string; } container more { list item { key id; leaf id { type "
        "string; } leaf v { type string; } } }"
    )
    admin = lab.server(modules=module("2026-01-01", "leaf size { type uint16; }" + gone))
    delete = 'nc:operation="delete"'
    steps = [
        ("", True),
        ("<old>x</old>", False),
        ("<old>y</old>", False),
        (f"<old {delete}/><size>7</size>", True),
        ("<size>700</size>", False),
        ("<size>8</size><more><item><id>1</id></item><item><id>2</id></item></more>", False),
        (f"<more><item><id>1</id><v>v</v></item><item {delete}><id>2</id></item></more>", False),
        (f"<more><item {delete}><id>1</id></item></more>", True),
    ]
    for number, (body, _) in enumerate(steps, 1):
        admin.edit(f'<box xmlns="urn:box"><label>{number}</label>{body}</box>')
    lab.stop("server")
    admin = lab.server(modules=module("2026-02-02", "leaf size { type uint8; }"))
    for number, (_, fits) in enumerate(steps, 1):
        request = f'<rollback xmlns="urn:backplane:server"><id>{number}</id></rollback>'
        if fits:
            admin.rpc(request)
            size = {1: [], 4: ["7"], 8: ["8"]}[number]
            assert values(admin.get_config(), "box/*") == [str(number), *size]
        else:
            with pytest.raises(Exception, match=f"after commit {number} does not fit"):
                admin.rpc(request)


def test_no_commit_comes_between_a_reset_and_its_wipe(lab):
    admin = lab.server(*factory(lab))
    lab.cards(1)
    admin.edit(with_secret(0))
    other = lab.client(offers=["urn:ietf:params:netconf:capability:private-candidate:1.0"])
    other.edit(chassis("<name>late</name>"), "candidate")
    inject_fault(admin, 1, "apply", "hang", 1)
    admin.start(RESET)
    other.get_config()
    other.start("<commit><confirmed/></commit>")
    admin.reply()
    with refusal("in-use", "factory reset"):
        other.reply()
    assert history(admin) == [] and holders(lab.data) == []


def test_the_history_shows_a_value_that_an_upgrade_has_ruled_out(lab):
    def start(limit):
        (lab.folder / "u.yang").write_text(
            f"""module u {{ namespace "urn:u"; prefix u;
            leaf n {{ type uint16 {{ range "0..{limit}"; }} }} }}"""
        )
        return lab.server(modules=[lab.folder / "u.yang"])

    admin = start(1000)
    for value in (5, 500, 7):
        admin.edit(f'<n xmlns="urn:u">{value}</n>')
    lab.stop("server")
    start(100)
    assert "5 -> 500" in backplane(lab, "history", "show", "2")
