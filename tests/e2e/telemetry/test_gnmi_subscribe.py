"""gNMI's Subscribe, and the state that cards publish."""

import contextlib
import random

import pytest

from support.client import RpcError, values
from support.gnmi import grpc, path, serve, status
from support.lab import wait_for
from support.rack import host
from support.watched import CARD, MODULES, QUICKLY, STATUS, hide, link, random_edit, site, tell_card

STATE = "/site/link[name=a]/state"
SAMPLE = {"mode": "SAMPLE", "sample_interval": 50_000_000}


def start(lab, *flags):
    gnmi = serve(lab, *flags, modules=MODULES)
    lab.admin.edit(site(link("a")))
    host(lab, CARD)
    return gnmi


@pytest.fixture
def gnmi(lab):
    return start(lab, *QUICKLY)


def test_once_and_poll(gnmi):
    once = gnmi.subscribe(STATE, mode="ONCE", prefix=path("", target="box"))
    assert once.next() == {STATE + "/status": "up", STATE + "/octets": 1}
    assert once.last.update.prefix.target == "box"
    assert once.next() is None and list(once.call) == []
    assert gnmi.subscribe(STATE, mode="ONCE", updates_only=True).sync() == {}
    poll = gnmi.subscribe(STATE + "/octets", mode="POLL", encoding="JSON_IETF")
    assert poll.sync() == {STATE + "/octets": "2"}
    poll.send(poll={})
    assert poll.sync() == {STATE + "/octets": "3"}
    poll.send(subscribe={})
    with status("INVALID_ARGUMENT"):
        poll.next()


def test_samples_redundancy_and_heartbeats(gnmi):
    sampled = gnmi.subscribe(STATE, each=SAMPLE)
    sampled.sync()
    assert set(sampled.next()) == {STATE + "/status", STATE + "/octets"}
    lean = gnmi.subscribe(STATE, each={**SAMPLE, "suppress_redundant": True}, updates_only=True)
    assert lean.next() is None and list(lean.next()) == [STATE + "/octets"]
    beating = gnmi.subscribe(
        STATE + "/status", each={"mode": "ON_CHANGE", "heartbeat_interval": 60_000_000}
    )
    assert beating.sync() == beating.next() == beating.next() == {STATE + "/status": "up"}


def test_target_defined_samples_counters_and_sends_the_rest_on_change(lab, gnmi):
    stream = gnmi.subscribe(STATE, each={"mode": "TARGET_DEFINED"})
    assert set(stream.sync()) == {STATE + "/status", STATE + "/octets"}
    tell_card(lab.admin, "status['a'] = 'down'")
    while STATE + "/status" not in (changes := stream.next()):
        pass
    assert changes == {STATE + "/status": "down"}


def test_limits(lab):
    gnmi = start(lab, "--max-subscriptions", "1")
    for code, paths, each in [
        ("INVALID_ARGUMENT", [STATE], SAMPLE),
        ("INVALID_ARGUMENT", [], None),
        ("UNIMPLEMENTED", ["/site/lynx"], None),
        ("RESOURCE_EXHAUSTED", [STATE] * 1025, None),
    ]:
        with status(code):
            gnmi.subscribe(*paths, each=each).next()
    first = gnmi.subscribe(STATE)
    first.sync()
    with status("RESOURCE_EXHAUSTED", "--max-subscriptions"):
        gnmi.subscribe(STATE).next()
    first.call.cancel()
    wait_for(lambda: is_served(gnmi))


def is_served(gnmi):
    with contextlib.suppress(grpc.RpcError):
        return bool(gnmi.subscribe(STATE, mode="ONCE").sync())


def test_subscribers_share_their_reads_and_each_keeps_its_rights(lab, gnmi):
    hide(lab.admin, "/w:site/w:link/w:state/w:status")
    streams = [client.subscribe(STATE, each=SAMPLE) for client in (gnmi, gnmi, gnmi.guest())]
    for stream in streams:
        stream.sync()
    streams[-1].next()
    seen = [set() for _ in streams]
    # Each read of the card gives another number, so unshared reads would have none in common.
    for _ in range(50):
        for stream, own in zip(streams, seen):
            own.add(stream.next()[STATE + "/octets"])
        if set.intersection(*seen):
            break
    assert set.intersection(*seen)
    assert [STATE + "/status" in stream.held for stream in streams] == [True, True, False]


@pytest.mark.parametrize("user", ["admin", "guest"])
def test_a_card_that_dies_and_returns(lab, user):
    gnmi = start(lab, "--on-change-interval", "3600")
    lab.admin.edit(site(link("b")))
    hide(lab.admin, "/w:site/w:link[w:name='b']")
    stream = (gnmi.guest() if user == "guest" else gnmi).subscribe("/site/link/state/status")
    names = "a" if user == "guest" else "ab"
    everything = {f"/site/link[name={name}]/state/status": "up" for name in names}
    assert stream.sync() == everything
    lab.kill("card")
    assert stream.next() == dict.fromkeys(everything)
    host(lab, CARD)
    assert stream.next() == everything


def test_each_published_change_arrives_and_the_card_is_seldom_read_for_it(lab, gnmi):
    stream = gnmi.subscribe(STATE + "/status")
    stream.sync()
    flap = f'for s in "down", "up", "down": status["a"] = s; sil.publish("{STATUS("a")}", s)'
    tell_card(lab.admin, flap)
    assert [stream.next()[STATE + "/status"] for _ in range(3)] == ["down", "up", "down"]
    clock = gnmi.subscribe("/site/motto", each=SAMPLE)
    clock.sync()
    clock.next()
    before = gnmi.get(STATE + "/octets")[STATE + "/octets"]
    for _ in range(10):
        clock.next()
    assert gnmi.get(STATE + "/octets")[STATE + "/octets"] <= before + 3
    tell_card(lab.admin, f'sil.publish("{STATUS("a")}")')
    assert stream.next() == {STATE + "/status": None}


def test_what_a_publishing_card_leaves_out_is_found_in_the_end(lab, gnmi):
    stream = gnmi.subscribe(STATE + "/status")
    stream.sync()
    tell_card(lab.admin, f'sil.publish("{STATUS("a")}", "up"); status["a"] = "down"')
    stream.until(STATE + "/status", "down")


def test_a_sample_has_deletes_when_its_card_has_left(lab, gnmi):
    stream = gnmi.subscribe(STATE, each=SAMPLE)
    stream.sync()
    lab.kill("card")
    stream.until(STATE + "/octets", None)
    assert stream.held == {}


@pytest.mark.parametrize("fault", ["status.pop('a')", "import time; time.sleep(3600)"])
def test_a_card_that_fails_or_hangs_holds_up_no_configuration(lab, fault):
    gnmi = start(lab, *QUICKLY, "--subsys-timeout", "3600")
    stream = gnmi.subscribe("/filters", "/site/link/state/status")
    stream.sync()
    tell_card(lab.admin, fault)
    for name in "123":
        gnmi.set({"/filters/name": name})
        stream.until("/filters/name", name)
    lab.kill("card")


def test_a_read_that_keeps_failing_ends_the_stream(lab):
    gnmi = start(lab, *QUICKLY, "--request-timeout", "0.5")
    stream = gnmi.subscribe(STATE + "/status")
    stream.sync()
    tell_card(lab.admin, "status.pop('a')")
    with status("UNAVAILABLE", "card"):
        stream.next()


def test_a_heartbeat_follows_the_access_rules(lab, gnmi):
    each = {**SAMPLE, "sample_interval": 10**13, "suppress_redundant": True}
    stream = gnmi.guest().subscribe(STATE, each={**each, "heartbeat_interval": 50_000_000})
    stream.sync()
    hide(lab.admin, "/w:site/w:link/w:state/w:status")
    stream.until(STATE + "/status", None)
    assert list(stream.next()) == [STATE + "/octets"]


def test_published_state_goes_with_its_entry(lab):
    gnmi = serve(lab, modules=MODULES)
    host(lab, CARD.partition("@sil.get")[0])
    stream = gnmi.subscribe(STATE)
    stream.sync()
    lab.admin.edit(site(link("a")))
    tell_card(lab.admin, f'sil.publish("{STATUS("a")}", "down")')
    stream.until(STATE + "/status", "down")
    gnmi.set(delete=["/site/link"])
    lab.admin.edit(site(link("a")))
    assert values(lab.admin.get(site()), "status") == []


def test_a_card_cannot_publish_outside_its_scope(lab):
    gnmi = serve(lab, modules=MODULES)
    lab.admin.edit(site(link("a"), link("b")))
    (lab.folder / "card.py").write_text(CARD.partition("@sil.get")[0])
    lab.agent("card", "--python", lab.folder / "card.py", "--own", "/watched:site/link[name='a']")
    stream = gnmi.subscribe("/site/link/state")
    stream.sync()
    tell_card(lab.admin, "; ".join(f'sil.publish("{STATUS(name)}", "down")' for name in "ba"))
    assert stream.next() == {STATE + "/status": "down"}
    assert lab.status("card", "invalid-data") == "1"


def test_a_value_too_large_for_a_notification_is_named(lab, gnmi):
    gnmi.set({"/filters/name": "n" * 3_500_000})
    with status("RESOURCE_EXHAUSTED", "filters/name"):
        gnmi.subscribe("/filters").next()


def test_state_without_a_callback_is_kept_while_its_card_lives(lab, gnmi):
    def alarms():
        return values(lab.admin.get('<alarm xmlns="urn:test:watched"/>'), "text")

    stream = gnmi.subscribe("/alarm")
    assert stream.sync() == {}
    tell_card(
        lab.admin, 'sil.publish("/watched:alarm", [{"id": n, "text": "hot"} for n in (1, 2)])'
    )
    stream.until("/alarm[id=2]/text", "hot")
    tell_card(lab.admin, "sil.publish(\"/watched:alarm[id='1']\")")
    assert stream.next() == {"/alarm[id=1]": None} and alarms() == ["hot"]
    lab.stop("server")
    lab.server(modules=MODULES)
    wait_for(alarms, ["hot"])
    lab.kill("card")
    wait_for(alarms, [])


@pytest.mark.parametrize(
    "arguments, cause",
    [
        ('"/watched:site/motto", "m"', "only state"),
        ('"/watched:site/link[name=\'a\']", {"cost": 2}', "only state"),
        ('"/watched:site/link/state/status", "up"', "every key"),
        ('"/watched:alarm[id=\'1\']", {"texts": "x"}', "texts"),
    ],
)
def test_a_bad_publication_is_refused_in_the_card(lab, gnmi, arguments, cause):
    tell_card(lab.admin, f"sil.publish({arguments})")
    wait_for(lambda: cause in lab.log("card"))


def test_a_large_update_comes_in_bundles_and_a_stalled_client_is_told(lab):
    gnmi = serve(lab, *QUICKLY, "--request-timeout", "1", modules=MODULES)
    lab.admin.edit(site(*(link(n, f"<host>{'h' * 2000}</host>") for n in range(4000))))
    assert len(gnmi.subscribe("/site/link/host", mode="ONCE").sync()) == 4000
    stalled = gnmi.guest().subscribe("/site/link", each=SAMPLE)
    lively = gnmi.subscribe("/site/motto")
    lively.sync()
    lab.admin.edit(site("<motto>m</motto>"))
    lively.until("/site/motto", "m")
    wait_for(lambda: "has stopped reading" in lab.log("server"))
    with status("RESOURCE_EXHAUSTED", "stopped reading"):
        list(stalled.call)


@pytest.mark.parametrize("seed", range(2))
def test_the_changes_of_random_edits_add_up_to_the_datastore(lab, seed):
    gnmi = serve(lab, modules=MODULES)
    hide(lab.admin, "/w:site/w:link[w:name='e']", "/w:site/w:link/w:hop/w:note")
    narrow = "/site/link/hop/note", "/site/link[name=a]/backup", "/site/link/tag"
    cases = [
        (client, (*paths, "/site/motto"))
        for client in (gnmi, gnmi.guest())
        for paths in (["/site"], narrow)
    ]
    streams = [client.subscribe(*paths, encoding="JSON") for client, paths in cases]
    for stream in streams:
        stream.sync()
    chance = random.Random(seed)
    for step in range(40):
        for _ in range(chance.randint(1, 5)):
            with contextlib.suppress(RpcError):
                lab.admin.edit(random_edit(chance))
        lab.admin.edit(site(f"<motto>{step}.</motto>"))
        for stream, (client, paths) in zip(streams, cases):
            stream.until("/site/motto", f"{step}.")
            wanted = client.subscribe(*paths, mode="ONCE", encoding="JSON").sync()
            leafs = [{k: v for k, v in held.items() if v != {}} for held in (stream.held, wanted)]
            assert leafs[0] == leafs[1]
