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


def test_the_page_shows_absent_cards_refusals_and_changes_at_a_phones_width(lab):
    web = Https(lab)
    slots = range(1, 12)
    lab.cards(*slots)
    web.netconf.edit(set_mtu(1600, *slots))
    inject_fault(web.netconf, 2, "apply")
    with refusal("operation-failed"):
        web.netconf.edit(set_mtu(3000, 1, 2))
    lab.kill("card11")
    lab.wait_state("card11", "down")
    web.netconf.edit(set_mtu(2000, *slots))
    hidden = "<path xmlns:c='urn:example:chassis'>/c:chassis/c:card[c:slot='2']</path>"
    web.netconf.edit(
        '<nacm xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-acm"><rule-list><name>all</name>'
        f"<group>*</group><rule><name>r</name>{hidden}<action>deny</action></rule></rule-list>"
        "<groups><group><name>g</name><user-name>guest</user-name></group></groups></nacm>"
    )
    with open_page(web.origin.replace("//", f"//guest:{quote(PASSWORD, safe='')}@")) as page:
        page.execute_cdp_cmd(
            "Emulation.setDeviceMetricsOverride",
            {"width": 375, "height": 800, "deviceScaleFactor": 1, "mobile": True},
        )

        def rows():
            return page.execute_script(
                "return [...document.querySelectorAll('#commits tr')].map((row) => row.innerText)"
            )

        wait_for(lambda: len(rows()), 4)
        assert "card11" in rows()[1] and "and 2 faster" in rows()[1]
        assert "refused" in rows()[2] and "by card2" in rows()[2]
        for index in (2, 1):
            page.execute_script(f"document.querySelectorAll('#commits button')[{index}].click()")
        wait_for(lambda: "mtu 1600 → 2000" in rows()[2])
        assert "slot='1'" in rows()[2] and "slot='2'" not in rows()[2]
        assert "may not read" in rows()[4]
        assert page.execute_script("return document.documentElement.scrollWidth") == 375
