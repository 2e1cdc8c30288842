"""A change of modules is one transaction."""

import random
import threading
from pathlib import Path

import pytest

from support.chassis import card, chassis, port, set_mtu
from support.client import RpcError, edit_config, values
from support.disk import disk_fault, faulty_disk
from support.lab import IS_SANITIZED, refusal, wait_for
from support.pair import Pair, history
from support.recorder import Recorder

PORT = "/example-chassis:chassis/card/port"
PRIVATE = "urn:ietf:params:netconf:capability:private-candidate:1.0"
UPDATE_NS = "urn:ietf:params:xml:ns:yang:ietf-netconf-private-candidate"
OPTICS = """import example-chassis { prefix ch; }
    identity speed-800g { base ch:port-speed; }
    augment "/ch:chassis/ch:card/ch:port" { leaf wavelength { type uint16; } }"""
WAVELENGTH = '<wavelength xmlns="urn:optics">1310</wavelength>'
FAST = '<speed xmlns:o="urn:optics">o:speed-800g</speed>'


def shelf(lab, **bodies):
    folder = lab.folder / "shelf"
    folder.mkdir(exist_ok=True)
    for name, body in bodies.items():
        head = f'yang-version 1.1; namespace "urn:{name}"; prefix {name};'
        (folder / f"{name}.yang").write_text(f"module {name} {{ {head} {body} }}")
    return "--modpath", folder


def request(operation, name):
    return f'<{operation} xmlns="urn:backplane:subsystems"><module>{name}</module></{operation}>'


def with_optics(lab, *content, **options):
    admin = lab.server(*shelf(lab, optics=OPTICS), **options)
    admin.rpc(request("load", "optics"))
    admin.edit(chassis(card(1, port("a", WAVELENGTH, *content))))
    return admin


def is_untouched(client):
    return values(client.get_config(), "wavelength") == ["1310"] and len(history(client)) == 1


def test_an_unload_whose_result_would_be_invalid_reaches_no_card_and_deletes_nothing(lab):
    admin = with_optics(lab, FAST)
    recorder = Recorder(lab, "card1", edits=[PORT])
    recorder.take()
    with refusal("invalid-value", "speed-800g"):
        admin.rpc(request("unload", "optics"))
    assert is_untouched(admin) and recorder.names() == []


def test_an_unload_that_a_card_or_the_disk_refuses_changes_nothing(lab):
    admin = with_optics(lab, env=faulty_disk(lab))
    recorder = Recorder(lab, "card1", edits=[PORT])
    recorder.when("apply", once=True, fail="no")
    with refusal("operation-failed", "card1"):
        admin.rpc(request("unload", "optics"))
    with disk_fault(lab, "full"), refusal("resource-denied", "nothing was changed"):
        admin.rpc(request("unload", "optics"))
    assert is_untouched(admin) and values(lab.act_on("card1", "verify"), "matches") == ["true"]
    lab.kill("server")
    admin = lab.server(*shelf(lab))
    assert is_untouched(admin)
    admin.rpc(request("unload", "optics"))
    lab.kill("server")
    assert values(lab.server().get_config(), "port/name") == ["a"]


def test_a_load_and_an_unload_wait_behind_a_hung_card_and_hold_up_no_other(lab):
    admin = with_optics(lab)
    shelf(lab, lamp="leaf lamp { type uint8; }")
    scope = "/example-chassis:chassis/card[slot=1]"
    recorder = Recorder(lab, "card1", "--own", scope, edits=[PORT])
    recorder.take()
    recorder.when("commit", once=True, until=str(lab.folder / "go"))
    clients = [lab.client() for _ in range(3)]
    clients[0].start(edit_config(set_mtu(2000, 1)))
    wait_for(lambda: recorder.has_seen("commit"))
    clients[1].start(request("load", "lamp"))
    clients[2].start(request("unload", "optics"))
    for mtu in range(2000, 2050):
        admin.edit(set_mtu(mtu, 2))
    (lab.folder / "go").touch()
    for client in clients:
        client.reply()
    admin.edit('<lamp xmlns="urn:lamp">1</lamp>')
    assert values(admin.get_config(), "wavelength") == []


def test_requests_of_every_kind_outlive_the_modules_that_they_were_read_with(lab):
    admin = lab.server(*shelf(lab, optics=OPTICS, lamp="leaf lamp { type uint8; }"))
    lab.cards(1)
    listener = lab.client()
    listener.subscribe('<filter type="subtree"><netconf-config-change xmlns=""/></filter>')
    private = lab.client(offers=[PRIVATE])
    private.edit(chassis("<name>mine</name>"), "candidate")
    failures = []

    def work(seed):
        rng, client = random.Random(seed), lab.client()
        for _ in range(25):
            name = rng.choice(["optics", "lamp"])
            asked = rng.choice(
                [
                    request("load", name),
                    request("unload", name),
                    edit_config(chassis(card(1, port("a", WAVELENGTH)))),
                    edit_config(set_mtu(rng.randrange(1500, 9000), 1)),
                    f"<get><filter>{chassis()}</filter></get>",
                ]
            )
            try:
                client.rpc(asked)
            except RpcError:
                pass
            except OSError as error:
                failures.append(error)

    threads = [threading.Thread(target=work, args=(seed,)) for seed in range(3)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert failures == []
    lab.wait_state("card1", "in-sync")
    private.rpc("<commit/>")
    assert values(admin.get_config(), "chassis/name") == ["mine"]
    assert listener.event("netconf-config-change") is not None


def test_events_from_before_a_change_of_modules_are_replayed(lab):
    admin = with_optics(lab)
    admin.rpc(request("unload", "optics"))
    admin.subscribe("<startTime>2000-01-01T00:00:00Z</startTime>")
    assert "card" in values(admin.event("netconf-config-change"), "target")[0]


@pytest.mark.skipif(IS_SANITIZED, reason="a sanitizer keeps what was freed")
def test_old_schemas_are_freed(lab):
    admin = lab.server(*shelf(lab, lamp="leaf lamp { type uint8; }"))
    lab.cards(1)
    sizes = []
    for turn in range(16):
        admin.rpc(request("load", "lamp"))
        admin.edit(f'<lamp xmlns="urn:lamp">{turn}</lamp>')
        admin.rpc(request("unload", "lamp"))
        sizes.append(int(Path(f"/proc/{lab.processes['server'].pid}/statm").read_text().split()[1]))
    # Each schema that stayed would take more than 200 pages.
    assert sizes[-1] - sizes[5] < 2000


def test_the_standby_follows_a_module_that_comes_back_in_an_older_revision(lab):
    pair = Pair(lab, has_etcd=False)
    pair.a.start(*shelf(lab, lamp="revision 2026-02-01; leaf colour { type string; }"))
    pair.a.cli("promote")
    pair.b.start()
    pair.b.wait_in_step()
    admin = pair.a.admin
    admin.rpc(request("load", "lamp"))
    admin.rpc(request("unload", "lamp"))
    shelf(lab, lamp="revision 2026-01-01; leaf level { type uint8; }")
    admin.rpc(request("load", "lamp"))
    admin.edit('<level xmlns="urn:lamp">3</level>')
    pair.b.wait_in_step()
    pair.a.cli("switchover")
    pair.b.stop()
    assert values(pair.b.start().get_config(), "level") == ["3"]


def test_a_standby_that_was_away_from_a_load_to_its_unload_catches_up(lab):
    a, b = Pair(lab, *shelf(lab, optics=OPTICS), has_etcd=False).start()
    a.admin.edit(set_mtu(2000, 1))
    b.stop()
    a.admin.rpc(request("load", "optics"))
    a.admin.edit(chassis(card(1, port("b", WAVELENGTH))))
    a.admin.rpc(request("unload", "optics"))
    b.start()
    b.wait_in_step()
    assert values(b.admin.get_config(), "port/name") == ["a", "b"]


def test_a_module_cannot_take_the_name_of_a_bundle(lab):
    admin = lab.server(*shelf(lab, lamp="leaf lamp { type uint8; }", fan="leaf on { type empty; }"))
    bundle = "<bundle>lamp</bundle><module>fan</module>"
    admin.rpc(f'<load-bundle xmlns="urn:backplane:subsystems">{bundle}</load-bundle>')
    with refusal("in-use", "as a bundle"):
        admin.rpc(request("load", "lamp"))
    admin.edit('<on xmlns="urn:fan"/>')


def test_an_update_drops_from_a_private_candidate_what_an_unload_has_taken_away(lab):
    admin = with_optics(lab)
    private = lab.client(offers=[PRIVATE])
    private.edit(chassis(card(1, port("b", WAVELENGTH))), "candidate")
    admin.rpc(request("unload", "optics"))
    with refusal("operation-failed", "no longer have"):
        private.rpc("<commit/>")
    mode = "<resolution-mode>prefer-running</resolution-mode>"
    private.rpc(f'<update xmlns="{UPDATE_NS}">{mode}</update>')
    private.rpc("<commit/>")
    assert values(admin.get_config(), "port/name") == ["a", "b"]
