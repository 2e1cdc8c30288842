"""The status page and /metrics."""

import re
from urllib.parse import quote

from support.browser import open_page
from support.chassis import inject_fault, set_mtu
from support.https import PASSWORD, Https
from support.lab import refusal, wait_for

COMMENT = '<img src=x onerror="document.title=1"><b>&amp;'
SLOTS = """return [...document.querySelectorAll(".slot")].map((slot) =>
    [slot.dataset.card, slot.querySelector(".state").textContent,
     getComputedStyle(slot).borderTopColor])"""
COMMITS = """return [...document.querySelectorAll("#commits tr")].map((row) =>
    [row.cells[3].textContent, row.querySelectorAll(".bar i").length])"""


def test_the_page_follows_a_card_that_is_killed_and_returns(lab):
    web = Https(lab)
    lab.cards(1, 2)
    with open_page(web.origin.replace("//", f"//guest:{quote(PASSWORD, safe='')}@")) as page:

        def states():
            return [slot[:2] for slot in page.execute_script(SLOTS)]

        wait_for(states, [["card1", "in-sync"], ["card2", "in-sync"]])
        comment = COMMENT.replace("&", "&amp;").replace("<", "&lt;")
        web.netconf.edit(set_mtu(2000, 1, 2), options=f"<comment>{comment}</comment>")
        wait_for(lambda: page.execute_script(COMMITS), [[COMMENT, 6]])
        lab.kill("card2")
        wait_for(states, [["card1", "in-sync"], ["card2", "down"]])
        assert len({slot[2] for slot in page.execute_script(SLOTS)}) == 2
        web.netconf.edit(set_mtu(3000, 1, 2))
        wait_for(lambda: page.execute_script(COMMITS), [["", 3], [COMMENT, 6]])
        lab.cards(2)
        wait_for(states, [["card1", "in-sync"], ["card2", "in-sync"]])
        assert page.title == "Backplane" and page.get_log("browser") == []
        loaded = page.execute_script(
            "return performance.getEntriesByType('resource').map((r) => new URL(r.name).origin)"
        )
        assert set(loaded) == {web.origin}
        lab.kill("server")
        wait_for(lambda: "does not answer" in page.find_element("id", "summary").text)


def test_metrics_count_commits_phases_replays_timeouts_and_sessions(lab):
    web = Https(lab, "--subsys-timeout", "1")
    lab.cards(1)
    web.netconf.edit(set_mtu(2000, 1))
    inject_fault(web.netconf, 1, "apply", "hang", 2)
    with refusal("operation-failed", "did not answer"):
        web.netconf.edit(set_mtu(3000, 1))
    lab.wait_state("card1", "in-sync")
    text = web.ask("GET", "/metrics", 200).text
    lines = [line for line in text.splitlines() if not line.startswith("#")]
    assert all(
        re.fullmatch(r'backplane_\w+(\{(\w+="[^"]*",?)+\})? [\d.e+-]+', line) for line in lines
    )
    metrics = dict(line.removeprefix("backplane_").split() for line in lines)
    card = 'subsystem="card1"'
    assert (
        metrics.items()
        >= {
            'commits_total{result="committed"}': "1",
            'commits_total{result="failed"}': "1",
            'commit_duration_seconds_bucket{le="+Inf"}': "1",
            f'phase_duration_seconds_count{{{card},phase="commit"}}': "3",
            f"replays_total{{{card}}}": "2",
            f"timeouts_total{{{card}}}": "1",
            f'subsystem_state{{{card},state="in-sync"}}': "1",
            f'subsystem_state{{{card},state="down"}}': "0",
            "netconf_sessions": "1",
            "https_connections": "1",
        }.items()
    )
    web.ask(
        "PUT", "ietf-netconf-acm:nacm/read-default", 201, {"ietf-netconf-acm:read-default": "deny"}
    )
    assert "card1" not in web.guest().get(web.url("/metrics")).text
    web.ask("POST", "/", 405)
