"""What cards say, and paths, reach only those who may read their subject. RFC 8341's paths."""

import json

import pytest

from support.depot import DEPOT, Card, supply
from support.https import Https

STATUS = "backplane-subsystems:subsystems"
PAIRS = """module pairs { namespace "urn:pairs"; prefix p;
  list home { key "user id"; leaf user { type string; } leaf id { type uint8; } } }"""


def with_rules(web, *rules):
    """Each is an action and a path, for the guest."""
    spaces = 'xmlns:d="urn:test:depot" xmlns:b="urn:backplane:subsystems" xmlns:p="urn:pairs"'
    entries = "".join(
        f"<rule><name>r{n}</name><path {spaces}>{path}</path><action>{action}</action></rule>"
        for n, (action, path) in enumerate(rules)
    )
    web.netconf.edit(
        '<nacm xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-acm" nc:operation="replace">'
        "<groups><group><name>g</name><user-name>guest</user-name></group></groups>"
        f"<rule-list><name>g</name><group>g</group>{entries}</rule-list></nacm>"
    )
    guest = web.guest()
    return lambda path, method="GET", **options: guest.request(
        method, web.url(path), **options
    ).text


@pytest.fixture
def web(lab):
    web = Https(lab, modules=[DEPOT])
    web.netconf.edit(supply("hidden") + supply("open"))
    return web


HIDE = ("deny", "/d:supply[d:name='hidden']")


@pytest.mark.parametrize(
    "flags, state", [((), "out-of-sync"), (("--replay-refused", "skip"), "degraded")]
)
@pytest.mark.parametrize("refused", ["hidden", "open"])
def test_a_refusal_is_shown_to_those_who_may_read_its_subject(lab, web, flags, state, refused):
    ask = with_rules(web, HIDE, ("permit", "/b:subsystems"))
    events = web.guest().get(
        web.url("/streams/NETCONF/json"),
        stream=True,
        timeout=60,
        headers={"Accept": "text/event-stream"},
    )
    Card(lab, "card", *flags, wait=False, refused=[refused])
    lab.wait_state("card", state)
    event = next(line for line in events.iter_lines(None) if state.encode() in line).decode()
    for text in (ask(STATUS), ask(STATUS + "/subsystem=card/replay", "POST"), event):
        assert "hidden" not in text
        assert ("no such supply" in text) == (refused == "open")
    assert "card refused" in ask(STATUS) and refused in lab.status("card", "last-error")


def test_words_without_a_path_need_the_whole_share(lab, web):
    code = (
        '@sil.change("/depot:supply", phase="validate")\ndef all(edits): raise ValueError("hidden")'
    )
    Card(lab, code=code, wait=False)
    lab.wait_state("card", "out-of-sync")
    assert "hidden" not in with_rules(web, HIDE)(STATUS)
    assert "hidden" in with_rules(web, ("deny", "/d:motto"))(STATUS)


def test_a_failed_read_and_a_partial_lock_name_nothing_unreadable(lab, web):
    Card(lab, code='@sil.get("/depot:supply/volts")\ndef volts(get): raise ValueError(get.keys)')
    ask = with_rules(web, HIDE)
    answer = ask("depot:supply")
    assert "error-tag" in answer and "hidden" not in answer
    web.netconf.rpc(
        '<partial-lock xmlns="urn:ietf:params:xml:ns:netconf:partial-lock:1.0"'
        ' xmlns:d="urn:test:depot">'
        "<select>/d:supply[d:name='hidden' or d:name='open']</select></partial-lock>"
    )
    locks = ask("ietf-netconf-monitoring:netconf-state/datastores")
    assert "'open'" in locks and "hidden" not in locks


def test_metrics_follow_the_rules_on_each_leaf(lab, web):
    Card(lab)
    entry = "/b:subsystems/b:subsystem"
    text = with_rules(
        web, ("deny", entry + "/b:state"), ("deny", entry + "[b:id='card']/b:replays")
    )("/metrics")
    shown = {line.split("{")[0] for line in text.splitlines() if 'subsystem="card"' in line}
    assert "backplane_timeouts_total" in shown
    assert not shown & {"backplane_subsystem_state", "backplane_replays_total"}


def test_a_rule_may_give_some_keys_and_the_users_name(lab):
    (lab.folder / "pairs.yang").write_text(PAIRS)
    modules = [lab.folder / "pairs.yang"]
    web = Https(lab, modules=modules)
    homes = [{"user": user, "id": n} for user in ("guest", "$USER", "ada") for n in (1, 2)]
    web.ask("PATCH", "/restconf/data", 204, {"ietf-restconf:data": {"pairs:home": homes}})
    rules = (
        ("deny", "/p:home[p:id='2']"),
        ("permit", "/p:home[p:user = $USER]"),
        ("deny", "/p:home"),
    )
    ask = with_rules(web, *rules)
    lab.kill("server")
    lab.server(*web.flags, modules=modules)
    assert json.loads(ask("pairs:home")) == {"pairs:home": homes[:1]}
    assert web.read("ietf-netconf-acm:nacm/rule-list=g/rule=r1/path") == {
        "ietf-netconf-acm:path": "/pairs:home[user=$USER]"
    }
