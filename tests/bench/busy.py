"""A chassis with slow cards, many clients and large requests; and today's build beside another."""

import contextlib
import multiprocessing
import statistics
import time
from pathlib import Path

from timing import CARDS, Ports, change, megabytes, new_lab, show, timed

from support.chassis import card, chassis, inject_fault, port, set_mtu
from support.client import Client, edit_config, filtered
from support.lab import BUILD

HERE = Path(__file__).parent
SLOW_CARD = """import time, backplane
sil = backplane.Sil()
sil.edit("/example-chassis:chassis/card/port")(lambda edit: time.sleep(0.01))
"""
TABLE_CARD = """import backplane
sil = backplane.Sil()
@sil.get("/n:neighbour")
def read(get):
    for n in range(500_000):
        yield {"id": n, "name": f"host{n}.example.com", "age": n * 7}
"""
OPENCONFIG = "interfaces if-ethernet if-aggregate if-ip vlan"


def host(lab, name, code, *flags):
    (lab.folder / f"{name}.py").write_text(code)
    lab.agent(name, "--python", lab.folder / f"{name}.py", *flags)


def commits_in(seconds, socket, slot):
    client, count, end = Client.unix(socket), 0, time.monotonic() + seconds
    while time.monotonic() < end:
        count += 1
        change(client, set_mtu(1600 + time.monotonic_ns() % 7000, slot))
    return count


def writers():
    with new_lab() as lab:
        lab.server()
        for slot in range(1, 9):
            own = f"/example-chassis:chassis/card[slot='{slot}']"
            host(lab, f"card{slot}", SLOW_CARD, "--own", own)
        change(lab.admin, set_mtu(1500, *range(1, 9)))
        alone = commits_in(3, lab.socket, 1)
        with multiprocessing.Pool(8) as pool:
            all_eight = sum(pool.starmap(commits_in, [(3, lab.socket, n) for n in range(1, 9)]))
        show("cards that take 10 ms", {"8 writers / 1": round(all_eight / alone, 1)})


def managed_change(client, config):
    """The milliseconds for a change as Ansible or NSO makes it."""
    targets = [f"<target><{name}/></target>" for name in ("running", "candidate")]
    requests = [f"<lock>{target}</lock>" for target in targets]
    requests += [edit_config(config, "candidate"), "<commit/>"]
    requests += [f"<unlock>{target}</unlock>" for target in targets]
    return sum(timed(client, request, b"<ok/>") for request in requests)


def hang():
    with new_lab() as lab:
        lab.server()
        lab.cards(1, 2)
        change(lab.admin, set_mtu(2000, 1, 2))
        inject_fault(lab.admin, 2, "commit", "hang", 2)
        lab.client().start(edit_config(set_mtu(3000, 2)))
        time.sleep(0.2)
        figures = {"edit": round(change(lab.admin, set_mtu(3000, 1)), 1)}
        took = managed_change(lab.admin, set_mtu(4000, 1))
        figures["lock, edit, commit and unlock"] = f"{took:.1f} ({took / 2000:.2%})"
        show("beside a hang of 2 s", figures)


def keep_reading(socket, is_over, longest):
    client = Client.unix(socket)
    request = f"<get-config><source><running/></source>{filtered(chassis(card(9, port('a'))))}"
    while not is_over.wait(0.002):
        longest.value = max(longest.value, timed(client, request + "</get-config>", b"<mtu>"))


def beside(lab, subject, work):
    is_over, longest = multiprocessing.Event(), multiprocessing.Value("d", 0)
    reader = multiprocessing.Process(target=keep_reading, args=(lab.socket, is_over, longest))
    reader.start()
    time.sleep(0.2)
    took = work()
    time.sleep(0.5)
    is_over.set()
    reader.join()
    wait = f"{longest.value:.0f} ({longest.value / took:.1%})"
    show(subject, {"takes": round(took), "longest small read": wait})


def bystanders():
    def get(subtree, wanted, count):
        return lambda: timed(lab.admin, f"<get>{filtered(subtree)}</get>", wanted, count)

    with new_lab() as lab:
        lab.server()
        lab.cards(*CARDS)
        change(lab.admin, set_mtu(2000, 9))
        beside(lab, "a load of 100,000 ports", Ports(lab.admin, 100_000).load)
        beside(lab, "a get of their state", get(chassis(), b"<applied-mtu>", 100_000))
    with new_lab() as lab:
        lab.server("--module", HERE / "neighbours.yang")
        change(lab.admin, set_mtu(2000, 9))
        host(lab, "table", TABLE_CARD)
        beside(lab, "a table of 500,000 entries", get("<neighbour/>", b"<age>", 500_000))
        show("that table", {"server's peak MB": megabytes(lab.processes["server"], "VmHWM")})


def against(other):
    """Both builds run at once and take turns, since this machine's speed drifts."""
    loads, edits, peaks = {}, {}, {}
    for _ in range(5):
        with contextlib.ExitStack() as labs:
            work = {}
            for build in (other.resolve(), BUILD):
                lab = labs.enter_context(new_lab())
                lab.build = build
                lab.server()
                lab.cards(*CARDS)
                work[build] = Ports(lab.admin, 100_000)
                loads.setdefault(build, []).append(work[build].load())
                work[build].read(chassis(), 100_000)
                time.sleep(1)
                peaks[build] = megabytes(lab.processes["server"], "VmHWM")
            for _ in range(20):
                for build, ports in work.items():
                    edits.setdefault(build, []).extend(ports.edit() for _ in range(25))
    for build, peak in peaks.items():
        load, edit = (statistics.median(times[build]) for times in (loads, edits))
        figures = {"load": load, "edit": round(edit, 3), "peak MB": peak}
        show(f"{build.name}, 100,000 ports", figures)


def interface(n):
    name = f"<name>Ethernet{n // 100}/{n % 100}</name>"
    address = f"<ip>10.{n // 250}.{n % 250}.1</ip>"
    return (
        f"<interface>{name}<config>{name}<type>iana-if-type:ethernetCsmacd</type><mtu>9000</mtu>"
        '</config><ethernet xmlns="http://openconfig.net/yang/interfaces/ethernet"><config>'
        "<port-speed>openconfig-if-ethernet:SPEED_100GB</port-speed></config>"
        '<switched-vlan xmlns="http://openconfig.net/yang/vlan"><config><interface-mode>ACCESS'
        f"</interface-mode><access-vlan>{n % 4000 + 1}</access-vlan></config></switched-vlan>"
        "</ethernet><subinterfaces><subinterface><index>0</index><config><index>0</index></config>"
        '<ipv4 xmlns="http://openconfig.net/yang/interfaces/ip"><addresses><address>'
        f"{address}<config>{address}<prefix-length>24</prefix-length></config></address>"
        "</addresses></ipv4></subinterface></subinterfaces></interface>"
    )


def openconfig(folder):
    with new_lab() as lab:
        modules = ["iana-if-type", *(f"openconfig-{name}" for name in OPENCONFIG.split())]
        lab.server("--modpath", folder, modules=modules)
        server = lab.processes["server"]
        figures = {"MB at the start": megabytes(server, "VmRSS")}
        entries = "".join(map(interface, range(10_000)))
        config = f'<interfaces xmlns="http://openconfig.net/yang/interfaces">{entries}</interfaces>'
        figures["load"] = round(change(lab.admin, config))
        time.sleep(2)
        figures.update({"MB": megabytes(server, "VmRSS"), "peak MB": megabytes(server, "VmHWM")})
        show("10,000 OpenConfig interfaces", figures)
