"""Dynamic subscriptions (RFC 8639 and 8641) over NETCONF and RESTCONF, and `backplane watch`."""

import contextlib
import json
import random
import subprocess
from datetime import datetime
from urllib.parse import unquote

import pytest
from lxml import etree

from support.chassis import card, chassis, inject_fault, port
from support.client import RpcError, edit_config, find_all, values
from support.https import Https
from support.lab import BIN, refusal, wait_for
from support.rack import host
from support.watched import CARD, MODULES, QUICKLY, hide, link, random_edit, site, tell_card

SN = "ietf-subscribed-notifications"
PUSH = "urn:ietf:params:xml:ns:yang:ietf-yang-push"
SPACES = f'xmlns="urn:ietf:params:xml:ns:yang:{SN}" xmlns:yp="{PUSH}"'
ON_CHANGE = "<yp:on-change>{}</yp:on-change>".format
PERIODIC = "<yp:periodic><yp:period>{}</yp:period>{}</yp:periodic>".format
STATUS = "/watched:site/link/state/status"


def target(xpath, datastore="running"):
    text = f"<yp:datastore>ietf-datastores:{datastore}</yp:datastore>"
    return text + (xpath and f"<yp:datastore-xpath-filter>{xpath}</yp:datastore-xpath-filter>")


def call(session, name, *content):
    return session.rpc(f"<{name}-subscription {SPACES}>{''.join(content)}</{name}-subscription>")


def establish(session, *content):
    return f"<id>{values(call(session, 'establish', *content), 'id')[0]}</id>"


def resync(session, id):
    session.rpc(f'<resync-subscription xmlns="{PUSH}">{id}</resync-subscription>')


def edits(session):
    update = session.event("push-change-update")
    return list(zip(values(update, "edit/operation"), values(update, "edit/target")))


def name_of(element):
    return etree.QName(element).localname


@pytest.fixture
def session(lab):
    lab.server(*QUICKLY, modules=MODULES).edit(site(link("a")))
    return lab.client()


def test_periodic_with_an_anchor_is_modified_listed_and_deleted(lab, session):
    anchor = "<yp:anchor-time>2020-01-01T00:00:00.25Z</yp:anchor-time>"
    id = establish(session, target("/watched:site"), PERIODIC(100, anchor))
    update = session.event("push-update")
    sent = datetime.fromisoformat(update.getparent()[0].text)
    assert values(update, "link/name") == ["a"] and sent.microsecond >= 249_000
    call(session, "modify", id, target("/watched:site/motto"), PERIODIC(5, ""))
    session.events.clear()
    assert len(find_all(session.event("push-update"), "datastore-contents")[0]) == 0
    listed = lab.admin.get(f"<subscriptions {SPACES}/>")
    assert values(listed, "period") + values(listed, "receiver/state") == ["5", "active"]
    with refusal("invalid-value") as errors:
        call(lab.admin, "delete", id)
    assert errors[0].app_tag == SN + ":no-such-subscription"
    call(session, "delete", id)
    assert values(lab.admin.get(f"<subscriptions {SPACES}/>"), "id") == []


def test_changes_with_sync_exclusion_dampening_and_resync(lab, session):
    id = establish(
        session,
        target("/watched:site"),
        ON_CHANGE("<yp:excluded-change>delete</yp:excluded-change>"),
    )
    assert values(session.event("push-update"), "link/name") == ["a"]
    lab.admin.edit(site(link("a", how='nc:operation="delete"')))
    lab.admin.edit(site("<motto>1</motto>"))
    assert edits(session)[0][0] == "create"
    call(
        session,
        "modify",
        id,
        target(""),
        ON_CHANGE("<yp:dampening-period>8640000</yp:dampening-period>"),
    )
    for motto in "234":
        lab.admin.edit(site(f"<motto>{motto}</motto>"))
    call(session, "modify", id, target(""), ON_CHANGE(""))
    assert values(session.event(), "motto") == ["4"]
    call(
        session,
        "modify",
        id,
        target(""),
        ON_CHANGE("<yp:dampening-period>8640000</yp:dampening-period>"),
    )
    lab.admin.edit(site("<motto>5</motto>"))
    resync(session, id)
    update = session.event()
    assert (name_of(update), values(update, "motto")) == ("push-update", ["5"])


def test_operational_follows_a_card_that_dies_and_returns(lab, session):
    host(lab, CARD)
    establish(session, target(STATUS, "operational"), ON_CHANGE(""))
    assert values(session.event("push-update"), "status") == ["up"]
    tell_card(lab.admin, "status['a'] = 'down'")
    assert edits(session) == [("replace", "/watched:site/link=a/state/status")]
    lab.kill("card")
    assert edits(session) == [("delete", "/watched:site")]
    host(lab, CARD)
    assert values(session.event("push-change-update"), "status") == ["up"]


def test_a_stream_is_replayed_filtered_and_killed(lab, session):
    replay = "<stream>NETCONF</stream><replay-start-time>2000-01-01T00:00:00Z</replay-start-time>"
    changes = '<stream-subtree-filter><netconf-config-change xmlns=""/></stream-subtree-filter>'
    reply = call(session, "establish", replay, changes)
    assert len(values(reply, "replay-start-time-revision")) == 1
    assert [name_of(session.event()) for _ in range(2)] == [
        "netconf-config-change",
        "replay-completed",
    ]
    with refusal("operation-not-supported"):
        session.subscribe()
    call(lab.admin, "kill", f"<id>{values(reply, 'id')[0]}</id>")
    assert values(session.event("subscription-terminated"), "reason")[0].endswith(
        ":no-such-subscription"
    )
    assert values(lab.admin.get(f"<streams {SPACES}/>"), "stream/name") == ["NETCONF"]
    stop = "<stop-time>2001-01-01T00:00:00Z</stop-time>"
    establish(session, replay, stop)
    assert name_of(session.event()) == "replay-completed"
    wait_for(lambda: values(lab.admin.get(f"<subscriptions {SPACES}/>"), "id"), [])


def test_a_named_filter_is_followed(lab, session):
    def store(content, how=""):
        content = "<yp:filter-id>f</yp:filter-id>" + content
        entry = f"<yp:selection-filter {how}>{content}</yp:selection-filter>"
        lab.admin.edit(f"<filters {SPACES}>{entry}</filters>")

    store(f"<yp:datastore-subtree-filter>{site('<link/>')}</yp:datastore-subtree-filter>")
    establish(
        session, target(""), "<yp:selection-filter-ref>f</yp:selection-filter-ref>", ON_CHANGE("")
    )
    assert values(session.event("push-update"), "link/name") == ["a"]
    store("<yp:datastore-xpath-filter>/watched:site/motto</yp:datastore-xpath-filter>")
    assert name_of(session.event()) == "subscription-modified"
    assert values(session.event("push-update"), "link/name") == []
    store("", 'nc:operation="delete"')
    assert values(session.event("subscription-terminated"), "reason")[0].endswith(
        ":filter-unavailable"
    )


def test_refusals_give_their_reasons(lab):
    session = lab.server("--max-subscriptions", "1", modules=MODULES)
    for tag, reason, content in [
        ("invalid-value", "period-unsupported", target("") + PERIODIC(1, "")),
        ("invalid-value", "datastore-not-subscribable", target("", "startup") + PERIODIC(10, "")),
        (
            "operation-not-supported",
            "on-change-unsupported",
            target("", "candidate") + ON_CHANGE(""),
        ),
        ("invalid-value", "filter-unsupported", target("1 + 1") + ON_CHANGE("")),
        (
            "invalid-value",
            "encoding-unsupported",
            "<stream>NETCONF</stream><encoding>encode-json</encoding>",
        ),
    ]:
        with refusal(tag) as errors:
            establish(session, content)
        assert errors[0].app_tag.endswith(":" + reason)
        assert values(errors[0].element, "period-hint") == ["10"] * reason.startswith("period")
    first = lab.client()
    establish(first, "<stream>NETCONF</stream>")
    with refusal("resource-denied", "--max-subscriptions"):
        establish(session, "<stream>NETCONF</stream>")
    first.rpc("<close-session/>")
    establish(session, "<stream>NETCONF</stream>")


def test_a_subscriber_that_stops_reading_is_suspended_and_then_brought_up_to_date(lab):
    admin = lab.server("--request-timeout", "0.3", modules=MODULES)
    session = lab.client()
    establish(session, target("/watched:site"), ON_CHANGE(""))
    session.event("push-update")
    for letter in "abcdefghij":
        admin.edit(site(f"<motto>{letter * 1_000_000}</motto>"))
    wait_for(lambda: values(admin.get(f"<subscriptions {SPACES}/>"), "state"), ["suspended"])
    admin.edit(site("<motto>last</motto>"))
    assert values(session.event("subscription-suspended"), "reason")[0].endswith(
        ":unsupportable-volume"
    )
    assert name_of(session.event()) == "subscription-resumed"
    assert values(session.event("push-update"), "motto") == ["last"]


def test_events_that_are_left_unread_and_an_update_that_is_too_large_suspend(lab):
    admin = lab.server("--max-session-queue", "100000", modules=MODULES)
    session = lab.client()
    establish(session, "<stream>NETCONF</stream>")
    for round in range(1000):
        admin.edit(site(link("n" * 5000, f"<host>{round}</host>")))
        if values(admin.get(f"<subscriptions {SPACES}/>"), "state") == ["suspended"]:
            break
    session.event("subscription-suspended")
    assert name_of(session.event()) == "subscription-resumed"
    admin.edit(site(f"<motto>{'m' * 60000}</motto>"))
    establish(session, target("/watched:site/motto"), ON_CHANGE(""))
    assert values(session.event("subscription-suspended"), "reason")[0].endswith(":sync-too-big")


def test_subscriptions_of_one_session_ask_only_their_own_cards(lab, session):
    lab.cards(1, 2)
    lab.admin.edit(chassis(card(1, port("a")), card(2, port("a"))))
    inject_fault(lab.admin, 2, "validate", "hang", 255)
    lab.client().start(edit_config(chassis(card(2, port("b")))))
    for leaf in "oper-status", "applied-mtu":
        path = f"/example-chassis:chassis/card[slot='1']/port/state/{leaf}"
        establish(session, target(path, "operational"), PERIODIC(5, ""))
    updates = [session.event("push-update") for _ in range(10)]
    assert len({values(update, "id")[0] for update in updates}) == 2
    assert all(len(find_all(update, "state")) == 1 for update in updates)
    lab.kill("card2")


def test_a_new_module_ends_subscriptions_to_data(lab, session):
    establish(session, target("/watched:site"), PERIODIC(5, ""))
    lab.admin.rpc('<load xmlns="urn:backplane:subsystems"><module>toaster</module></load>')
    assert values(session.event("subscription-terminated"), "reason")[0].endswith(
        ":filter-unavailable"
    )


def establish_over_https(https, client, **terms):
    given = {"ietf-yang-push:" + name.replace("_", "-"): value for name, value in terms.items()}
    answer = client.post(
        https.url(f"/restconf/operations/{SN}:establish-subscription"),
        json={SN + ":input": {"ietf-yang-push:datastore": "ietf-datastores:running", **given}},
        headers={"Content-Type": "application/yang-data+json"},
    )
    return answer.json().get(SN + ":output", answer.json())


def notifications(client, uri):
    for text in Https.events(client, uri):
        yield json.loads(text)["ietf-restconf:notification"]


def guest_of(https):
    guest = https.guest()
    guest.url, guest.lab = https.url, https.lab
    return guest


def test_restconf(lab):
    https = Https(lab, modules=MODULES)
    refused = establish_over_https(https, https, periodic={"period": 1})
    assert refused["ietf-restconf:errors"]["error"][0]["error-info"] == {
        "ietf-yang-push:establish-subscription-datastore-error-info": {"period-hint": 10}
    }
    lab.admin.edit(site("<motto>m</motto>"))
    output = establish_over_https(
        https, https, datastore_subtree_filter={"watched:site": {}}, on_change={}
    )
    uri = output["ietf-restconf-subscribed-notifications:uri"]
    assert https.guest().get(uri).status_code == 404
    stream = notifications(https, uri)
    assert next(stream)["ietf-yang-push:push-update"] == {
        "id": output["id"],
        "datastore-contents": {"watched:site": {"motto": "m"}},
    }
    https.ask("GET", uri, 409)
    operation = f"/restconf/operations/{SN}:{{}}-subscription".format
    own = {"id": output["id"]}
    assert (
        https.guest().post(https.url(operation("kill")), json={SN + ":input": own}).status_code
        == 403
    )
    change = {
        "ietf-yang-push:datastore": "ietf-datastores:running",
        "ietf-yang-push:periodic": {"period": 10},
    }
    https.ask("POST", operation("modify"), 400, {SN + ":input": own | change})
    del change["ietf-yang-push:periodic"]
    https.ask("POST", operation("modify"), 204, {SN + ":input": own | change})
    assert SN + ":subscription-modified" in next(stream)
    https.ask("POST", operation("delete"), 204, {SN + ":input": own})
    assert len(list(stream)) <= 1
    https.ask("POST", operation("delete"), 404, {SN + ":input": own})


def test_a_restricted_user_follows_a_card_that_dies_and_returns(lab):
    https = Https(lab, "--on-change-interval", "3600", modules=MODULES)
    lab.admin.edit(site(link("a"), link("b")))
    hide(lab.admin, "/w:site/w:link[w:name='b']")
    host(lab, CARD)
    guest = guest_of(https)
    terms = {"datastore": "ietf-datastores:operational", "datastore_xpath_filter": STATUS}
    output = establish_over_https(https, guest, on_change={}, **terms)
    stream = notifications(guest, output["ietf-restconf-subscribed-notifications:uri"])
    tree = next(stream)["ietf-yang-push:push-update"]["datastore-contents"]
    up = {"watched:site": {"link": [{"name": "a", "state": {"status": "up"}}]}}
    assert tree == up
    for step, wanted in (lambda: lab.kill("card"), {}), (lambda: host(lab, CARD), up):
        step()
        update = next(stream)["ietf-yang-push:push-change-update"]
        for edit in update["datastore-changes"]["yang-patch"]["edit"]:
            apply_edit(tree, edit)
        assert tree == wanted


def apply_edit(tree, edit):
    """RFC 8072, on the JSON of the module watched."""

    def is_entry(entry, key):
        return str(
            entry if isinstance(entry, str) else entry.get("name", entry.get("id"))
        ) == unquote(key)

    *steps, last = (step.partition("=") for step in edit["target"].split("/")[1:])
    for name, _, key in steps:
        tree = next(e for e in tree[name] if is_entry(e, key)) if key else tree[name]
    name, _, key = last
    (value,) = edit.get("value", {"": None}).values()
    if not key:
        assert (name in tree) == (edit["operation"] != "create")
        tree[name] = value
    else:
        entries = tree.setdefault(name, [])
        old = [entry for entry in entries if is_entry(entry, key)]
        assert bool(old) == (edit["operation"] in ("delete", "move"))
        entries[:] = [entry for entry in entries if entry not in old]
        point = edit.get("point", "").rpartition("=")[2]
        place = 1 + next((n for n, e in enumerate(entries) if point and is_entry(e, point)), -1)
        entries[place:place] = old if edit["operation"] == "move" else value or []
    if tree[name] in (None, []) and value != []:
        del tree[name]


def in_order(tree):
    if isinstance(tree, list):
        items = [in_order(item) for item in tree]
        return (
            sorted(items, key=lambda hop: hop["id"])
            if isinstance(items[0], dict) and "id" in items[0]
            else items
        )
    return (
        {name: in_order(value) for name, value in tree.items()} if isinstance(tree, dict) else tree
    )


@pytest.mark.parametrize("seed", range(2))
def test_the_patches_of_random_edits_add_up_to_the_datastore(lab, seed):
    https = Https(lab, modules=MODULES)
    hide(lab.admin, "/w:site/w:link[w:name='e']", "/w:site/w:link/w:hop/w:note")
    filters = [
        {"datastore_xpath_filter": "/watched:site"},
        {"datastore_xpath_filter": "/watched:site/link[cost > 1] | /watched:site/motto"},
        {
            "datastore_subtree_filter": {
                "watched:site": {"motto": {}, "link": [{"hop": [{"note": {}}], "backup": {}}]}
            }
        },
    ]

    def subscribe(client, terms):
        output = establish_over_https(https, client, on_change={}, **terms)
        stream = notifications(client, output["ietf-restconf-subscribed-notifications:uri"])
        return stream, next(stream)["ietf-yang-push:push-update"]["datastore-contents"]

    cases = [(client, terms) for client in (https, guest_of(https)) for terms in filters]
    copies = [subscribe(*case) for case in cases]
    chance = random.Random(seed)
    for step in range(25):
        for _ in range(chance.randint(1, 8)):
            with contextlib.suppress(RpcError):
                lab.admin.edit(random_edit(chance))
        lab.admin.edit(site(f"<motto>{step}</motto>"))
        for case, (stream, tree) in zip(cases, copies):
            while tree.get("watched:site", {}).get("motto") != str(step):
                update = next(stream)["ietf-yang-push:push-change-update"]
                for edit in update["datastore-changes"]["yang-patch"]["edit"]:
                    apply_edit(tree, edit)
            assert in_order(tree) == in_order(subscribe(*case)[1])
            lab.clients.pop().close()
    assert in_order(copies[0][1]) == in_order(
        https.read("/restconf/ds/ietf-datastores:running/watched:site")
    )


def test_watch_shows_a_port_going_down_and_samples(lab):
    admin = lab.server("--on-change-interval", "3600", modules=MODULES)
    lab.cards(1)
    admin.edit(chassis(card(1, port("a"))))
    watch = [
        BIN / "backplane",
        "--socket",
        lab.socket,
        "watch",
        "/chassis/card=1/port=a/state/oper-status",
    ]
    with contextlib.ExitStack() as stack:
        text, data = (
            stack.enter_context(
                subprocess.Popen([*watch, "--count=2", *more], stdout=subprocess.PIPE, text=True)
            ).stdout
            for more in ([], ["--json"])
        )
        assert '"up"' in data.readline() and any("oper-status up" in line for line in text)
        admin.edit(chassis(card(1, port("a", "<enabled>false</enabled>"))))
        assert text.read().endswith("/state/oper-status down\n")
        assert json.loads(data.read())["value"] == {"example-chassis:oper-status": "down"}
    assert (
        subprocess.check_output([*watch, "--every=0.1", "--count=3"], text=True).count("down") == 3
    )
