"""The SIL examples do what they say."""

import contextlib
import json
import subprocess

import pytest

from support.client import RpcError, values
from support.lab import BIN, ROOT, USER, refusal, wait_for
from support.netns import Namespace

TOAST = 'xmlns="http://netconfcentral.org/ns/toaster"'
IETF = ["ietf-interfaces", "ietf-ip", "iana-if-type"]
ETHERNET = "<type>iana-if-type:ethernetCsmacd</type>"
IP = 'xmlns="urn:ietf:params:xml:ns:yang:ietf-ip"'
HOOKS = 'xmlns="urn:example:hooks"'


@pytest.mark.parametrize("inside_the_server", [False, True])
def test_the_toaster_toasts(lab, inside_the_server):
    library = ("--library", "toaster")
    admin = lab.server(*(library if inside_the_server else ()), modules=["toaster"])
    if not inside_the_server:
        lab.agent("kitchen", *library)
    make = f"<make-toast {TOAST}><toasterDoneness>%d</toasterDoneness></make-toast>"
    with refusal("resource-denied"):
        admin.rpc(make % 1)
    admin.edit(f"<toaster {TOAST}/>")
    admin.subscribe()
    admin.rpc(make % 1)
    assert values(admin.event("toastDone"), "toastStatus") == ["done"]
    admin.rpc(make % 10)
    with refusal("in-use"):
        admin.rpc(make % 1)
    admin.rpc(f"<cancel-toast {TOAST}/>")
    assert values(admin.event("toastDone"), "toastStatus") == ["cancelled"]
    assert values(admin.get(f"<toaster {TOAST}/>"), "toasterStatus") == ["up"]


def test_hooks_keep_a_queue_for_each_tenant(lab):
    admin = lab.server(modules=[ROOT / "sil-examples" / "hooks" / "example-hooks.yang"])
    lab.agent("policy", "--library", "hooks")
    name = "a'b\"c"
    admin.edit(f"<tenant {HOOKS}><name>{name}</name></tenant>")
    assert values(admin.get_config(), "queue/tenant") == [name]
    admin.edit(f"<queue {HOOKS}><tenant>{name}</tenant><depth>5000</depth></queue>")
    assert values(admin.get_config(), "depth") == ["1000"]
    admin.edit(f'<tenant {HOOKS} nc:operation="delete"><name>{name}</name></tenant>')
    assert len(admin.get_config()) == 0
    assert f"{USER} removed {name}" in lab.log("policy")


def test_an_embedded_sub_agent_watches_a_descriptor_and_ticks(lab):
    admin = lab.server()
    admin.subscribe()
    with open(lab.folder / "embedded.log", "wb") as log:
        daemon = subprocess.Popen(
            [BIN / "embedded-example", lab.bus], stdin=subprocess.PIPE, stderr=log
        )
    lab.processes["embedded"] = daemon
    daemon.stdin.write(b"eth7\n")
    daemon.stdin.flush()
    assert values(admin.event("port-status-changed"), "port") == ["eth7"]
    wait_for(lambda: lab.log("embedded").count("alarms: polled") >= 2)
    daemon.stdin.close()
    assert daemon.wait(60) == 0


@pytest.fixture
def host():
    try:
        namespace = Namespace()
    except OSError as error:
        pytest.skip(f"cannot make a network namespace: {error}")
    yield namespace
    namespace.close()


def interface(name, content="", attributes=""):
    return (
        '<interfaces xmlns="urn:ietf:params:xml:ns:yang:ietf-interfaces">'
        f"<interface {attributes}><name>{name}</name>{content}</interface></interfaces>"
    )


def start_in(lab, host):
    agent = [BIN / "backplane-agent", "--subsys-id", "host", "--ycontrol", lab.bus]
    lab.spawn("host", [*host.prefix, *agent, "--library", "linux-interfaces"])
    lab.wait_state("host", "in-sync")


def test_linux_interfaces_follow_the_configuration(lab, host):
    host.ip("link add mine type veth peer name other")
    host.ip("addr add 192.0.2.2/24 dev other")
    host.ip("link set other up")
    admin = lab.server(modules=IETF)

    def kernel(name):
        [link] = json.loads(host.ip(f"-j addr show dev {name}"))
        addresses = [
            f"{a['local']}/{a['prefixlen']}" for a in link["addr_info"] if a["scope"] == "global"
        ]
        return "UP" in link["flags"], link["mtu"], addresses

    start_in(lab, host)
    ipv4 = f"<ipv4 {IP}><mtu>1400</mtu>%s</ipv4>"
    address = "<address><ip>192.0.2.1</ip><prefix-length>24</prefix-length></address>"
    with refusal("invalid-value", "no interface absent"):
        admin.edit(interface("absent", ETHERNET))
    admin.edit(interface("mine", ETHERNET + ipv4 % address))
    assert kernel("mine") == (True, 1400, ["192.0.2.1/24"])

    host.ip("route add 198.51.100.0/24 dev other")
    host.run("bash", "-c", "echo > /dev/udp/198.51.100.1/9")
    wait_for(lambda: values(admin.get(interface("mine")), "in-octets") not in ([], ["0"]))

    lab.kill("host")
    lab.wait_state("host", "down")
    host.ip("addr add 203.0.113.1/24 dev mine")
    start_in(lab, host)
    assert kernel("mine") == (True, 1400, ["192.0.2.1/24"])
    admin.edit(interface("mine", attributes='nc:operation="delete"'))
    assert kernel("mine")[::2] == (False, [])
    assert kernel("other") == (True, 1500, ["192.0.2.2/24"])


def test_linux_interfaces_remove_a_link_local_address_only_if_it_was_configured(lab, host):
    host.ip("link add mine type veth peer name other")
    host.ip("link set other up")
    admin = lab.server(modules=IETF)
    start_in(lab, host)

    def link_local():
        return {a["local"] for a in json.loads(host.ip("-j addr show mine"))[0]["addr_info"]}

    address = f"<ipv6 {IP}><address %s><ip>fe80::7</ip><prefix-length>64</prefix-length>"
    admin.edit(interface("mine", ETHERNET + address % "" + "</address></ipv6>"))
    wait_for(lambda: len(link_local()), 2)
    own = link_local() - {"fe80::7"}
    admin.edit(interface("mine", address % 'nc:operation="delete"' + "</address></ipv6>"))
    assert link_local() == own


def test_linux_interfaces_commit_while_the_kernel_interrupts_their_dumps(lab, host):
    host.ip("link add mine type veth peer name other")
    admin = lab.server(modules=IETF)
    start_in(lab, host)
    addresses = "".join(
        f"<address><ip>10.0.{n // 250}.{n % 250 + 1}</ip><prefix-length>32</prefix-length>"
        "</address>"
        for n in range(1000)
    )
    admin.edit(interface("mine", f"{ETHERNET}<ipv4 {IP}>{addresses}</ipv4>"))
    script = lab.folder / "flap"
    script.write_text(
        "addr add 192.0.2.7/32 dev other\naddr del 192.0.2.7/32 dev other\n" * 10**5
    )
    lab.spawn("flap", [*host.prefix, "ip", "-batch", script])
    for mtu in range(1300, 1400):
        with contextlib.suppress(RpcError):
            admin.edit(interface("mine", f"<ipv4 {IP}><mtu>{mtu}</mtu></ipv4>"))
    lab.kill("flap")
    lab.wait_state("host", "in-sync")
    admin.edit(interface("mine", f"<ipv4 {IP}><mtu>1450</mtu></ipv4>"))
    [link] = json.loads(host.ip("-4 -j addr show mine"))
    assert (link["mtu"], len(link["addr_info"])) == (1450, 1000)
