"""A pair as RESTCONF, gNMI, the client, the page and the metrics show it."""

from urllib.parse import quote

import pytest
import requests

from support import gnmi
from support.browser import open_page
from support.chassis import set_mtu
from support.lab import wait_for
from support.pair import Pair, redundancy

MTU = "example-chassis:chassis/card=1/port=a/mtu"
GNMI_MTU = "/chassis/card[slot=1]/port[name=a]/mtu"
NODES = """return [...document.querySelectorAll("#nodes .slot")].map((node) =>
    [node.querySelector("h3").textContent, node.querySelector(".state").textContent])"""


def serve_standby(lab):
    """Node a is active. Node b is the lab's own server, with every protocol."""
    pair = Pair(lab)
    pair.a.start()
    pair.a.wait_active()
    pair.a.admin.edit(set_mtu(2000, 1))
    flags = ["--node-id", "b", "--replication", pair.b.replication, "--etcd", pair.etcd.url]
    client = gnmi.serve(lab, *flags)
    wait_for(lambda: redundancy(client.https.netconf)["synchronized"], "true")
    return pair, client


def test_a_standby_serves_reads_and_changes_and_says_try_elsewhere_to_writes(lab):
    pair, client = serve_standby(lab)
    web = client.https
    assert web.read(MTU) == {"example-chassis:mtu": 2000}
    assert "the active node is a" in web.ask("PUT", MTU, 503, {"example-chassis:mtu": 3000}).text
    with gnmi.status("UNAVAILABLE", "the active node is a"):
        client.set({GNMI_MTU: 3000})
    stream = client.subscribe(GNMI_MTU, each={"mode": "ON_CHANGE"})
    stream.sync()
    pair.a.admin.edit(set_mtu(4000, 1))
    stream.until(GNMI_MTU, 4000)
    metrics = web.ask("GET", "/metrics", 200).text.splitlines()
    assert {
        "backplane_active 0",
        "backplane_synchronized 1",
        "backplane_epoch 1",
        'backplane_node_state{node="a",state="active"} 1',
        'backplane_node_state{node="b",state="in-step"} 1',
    } <= set(metrics)


@pytest.mark.parametrize("protocol", ["restconf", "gnmi"])
def test_a_write_of_unknown_outcome_is_neither_confirmed_nor_refused(lab, protocol):
    pair, client = serve_standby(lab)
    pair.a.cli("switchover")
    pair.a.wait_in_step()
    lab.kill("etcd")
    pair.a.kill()
    if protocol == "gnmi":
        with gnmi.status("UNAVAILABLE", "whether it was kept"):
            client.set({GNMI_MTU: 3000})
    else:
        with pytest.raises(requests.ConnectionError):
            client.https.ask("PUT", MTU, 204, {"example-chassis:mtu": 3000})


def test_status_and_the_page_show_both_nodes(lab):
    pair, client = serve_standby(lab)
    said = [line.split()[:3] for line in pair.a.cli("status").splitlines()]
    assert ["a", "(this)", "active"] in said and ["b", "in-step", pair.b.replication] in said
    login = f"//guest:{quote(gnmi.PASSWORD, safe='')}@"
    with open_page(client.https.origin.replace("//", login)) as page:
        wait_for(lambda: page.execute_script(NODES), [["a", "active"], ["b", "in-step"]])
        pair.a.kill()
        wait_for(lambda: page.execute_script(NODES), [["a", "unreachable"], ["b", "active"]])
        assert all("404" in entry["message"] for entry in page.get_log("browser"))
