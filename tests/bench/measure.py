"""Measures Backplane, beside netconfd and any other server, and prints a line for each figure."""

import argparse
import socket
from pathlib import Path

import busy
import netconfd
from shapes import LIFE_CYCLES, SHAPES, bound
from timing import CARDS, Ports, change, elapsed, floor, megabytes, new_lab, sample, show, timed

from support.chassis import card, chassis, set_mtu
from support.client import Client, filtered
from support.https import Https
from support.lab import BUILD, ROOT, USER
from support.recorder import Recorder
from support.wrapped import LINK, WRAPPED, link, links

SIZES = (1000, 10_000, 100_000)
NACM = f"""<nacm xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-acm">
<groups><group><name>g</name><user-name>{USER}</user-name></group></groups>
<rule-list><name>l</name><group>g</group>
<rule><name>a</name><path>/example-chassis:chassis/card[slot='9']</path><action>deny</action></rule>
<rule><name>b</name><module-name>example-chassis</module-name><action>permit</action></rule>
</rule-list></nacm>"""


def backplane(count):
    with new_lab() as lab:
        lab.server("--subsys-timeout", "600").socket.settimeout(900)
        lab.cards(*CARDS)
        work = Ports(lab.admin, count)
        figures = work.figures(["running", "candidate"])
        figures["floor"] = floor(lab)
        figures["get with state"] = round(
            timed(lab.admin, f"<get>{filtered(chassis())}</get>", b"<applied-mtu>", count)
        )
        figures["peak MB"] = megabytes(lab.processes["server"], "VmHWM")
        if count == 100_000:
            for edits in ("before", "after 50,000", "after 100,000"):
                for _ in range(0 if edits == "before" else 50_000):
                    work.edit()
                figures[f"MB {edits} edits"] = megabytes(lab.processes["server"], "VmRSS")
            figures["peak MB at the end"] = megabytes(lab.processes["server"], "VmHWM")
        lab.kill("card2")
        lab.wait_state("card2", "down")
        figures["start and replay a card"] = round(elapsed(lambda: lab.cards(2)))
        for name in list(lab.processes):
            lab.stop(name)
        figures["start the server"] = round(elapsed(lab.server))
        return show(f"backplane {count:,}", figures)


def shapes():
    for count in SIZES:
        for name, (modules, config, edit) in SHAPES.items():
            with new_lab() as lab:
                client = lab.server(modules=modules)
                load = round(change(client, config(count)))
                show(
                    f"{name} {count:,}",
                    {"load": load, "edit": sample(lambda i: change(client, edit(count, i)), 300)},
                )
        for name in ("under NACM", "with a subscriber"):
            with new_lab() as lab:
                (lab.folder / "nacm.xml").write_text(NACM)
                client = lab.server(
                    "--startup", lab.folder / "nacm.xml", superuser=None if "NACM" in name else USER
                )
                if "subscriber" in name:
                    lab.client().subscribe()
                work = Ports(client, count)
                show(
                    f"{name} {count:,}",
                    {"load": work.load(), "edit": sample(lambda _: work.edit(), 300)},
                )


def wrapped_keys():
    """The sizes take turns, so that both meet the same noise."""
    with new_lab() as few, new_lab() as many:
        clients = {100: few.server(modules=[WRAPPED]), 10_000: many.server(modules=[WRAPPED])}
        for count, client in clients.items():
            change(client, bound(count))
        for name, steps in LIFE_CYCLES.items():
            turns = [
                [change(client, edit) for client in clients.values() for edit in steps(20_000 + i)]
                for i in range(300)
            ]
            labels = [(n, step) for n in clients for step in ("create", "edit", "delete")]
            for (count, step), times in zip(labels, zip(*turns)):
                show(f"{name} beside {count:,}", {step: sample(times.__getitem__, len(times))})


def flat_list():
    """48 links on each card."""
    for name, predicate in {
        "starts-with": "starts-with(name, 'e{}/')",
        "re-match": "re-match(name, 'e{}/[0-9]+')",
        "leaf": "config/slot={}",
    }.items():
        for count in (4, 256):
            with new_lab() as lab:
                client = lab.server(modules=[WRAPPED])
                for slot in range(count):
                    own = f"{LINK}[{predicate.format(slot)}]"
                    Recorder(lab, f"c{slot}", "--own", own, edits=[LINK])
                entries = (link(f"e{s}/{n}", slot=s) for s in range(count) for n in range(48))
                load = round(change(client, links(*entries)))
                edit = sample(lambda i: change(client, links(link("e1/1", mtu=2000 + i))))
                show(f"{count} sub-agents by {name}", {"load": load, "edit one link": edit})


def models(flags):
    """A restart on the user's own modules, with one card."""
    with new_lab() as lab:
        lab.server(*flags, modules=[])
        lab.stop("server")
        figures = {"start the server": round(elapsed(lambda: lab.server(*flags, modules=[])))}
        figures["start a card"] = round(elapsed(lambda: Recorder(lab, "card")))
        for name in ("server", "card"):
            figures[f"{name}'s peak MB"] = megabytes(lab.processes[name], "VmHWM")
        show("models", figures)


def many_cards():
    for count in (4, 64, 256):
        with new_lab() as lab:
            client = lab.server()
            slots = range(1, count + 1)
            lab.cards(*slots)
            client.edit(chassis(*(card(slot) for slot in slots)))
            show(
                f"{count} sub-agents",
                {
                    "edit one card": sample(lambda i: change(client, set_mtu(2000 + i, 1))),
                    "edit all cards": sample(lambda i: change(client, set_mtu(3000 + i, *slots))),
                },
            )


def languages():
    for name, flags in {
        "C++": ("--library", BUILD / "lib/test/libneighbours.so"),
        "Python": ("--python", ROOT / "tests/bench/neighbours.py"),
        "PY-SIL": ("--python", ROOT / "tests/bench/neighbours_pysil.py"),
    }.items():
        with new_lab() as lab:
            client = lab.server(modules=[ROOT / "tests/bench/neighbours.yang"])
            lab.agent("card", *flags)
            read = f"<get>{filtered('<neighbour/>')}</get>"
            show(
                name,
                {
                    "read 10,000 entries": sample(
                        lambda _: timed(client, read, b"<age>", 10_000), seconds=5
                    )
                },
            )


def restconf():
    """The two protocols take turns, so that both meet the same noise."""
    with new_lab() as lab:
        web = Https(lab)
        lab.cards(*CARDS)
        work = Ports(web.netconf, 100_000)
        work.load()
        connection = web.connect()
        turns = [(work.edit(), work.patch(connection)) for _ in range(2000)]
        for name, times in zip(("NETCONF edit", "RESTCONF PATCH"), zip(*turns)):
            show("100,000 ports", {name: sample(times.__getitem__, len(times))})


def rival(count):
    with new_lab() as lab:
        figures = Ports(netconfd.start(lab), count).figures(["running"])
        figures["peak MB"] = megabytes(lab.processes["server"], "VmHWM")
        return show(f"netconfd {count:,}", figures)


def other(address, count):
    host, _, rest = address.rpartition(":")
    client = (
        Client.unix(rest, 900) if host == "unix" else Client(socket.create_connection((host, rest)))
    )
    client.edit('<chassis xmlns="urn:example:chassis" nc:operation="remove"/>')
    return show(f"{address} {count:,}", Ports(client, count).figures(["running"]))


def plot(series, file):
    from matplotlib.figure import Figure

    axes = Figure(figsize=(6, 3.4), layout="constrained").subplots()
    for name, runs in series.items():
        axes.loglog(
            list(runs), [run["edit_one running"][0] for run in runs.values()], "o-", label=name
        )
    axes.set(xlabel="ports in running", ylabel="one edit, median (ms)")
    axes.legend()
    axes.figure.savefig(file)


def main():
    parts = ["ports", "netconfd", "shapes", "wrapped", "cards", "languages", "restconf"]
    parts += ["busy", "million"]
    parser = argparse.ArgumentParser(prog="tests/bench/run", description=__doc__)
    parser.add_argument("--only", action="append", choices=[*parts, "models", "none"])
    parser.add_argument(
        "--other",
        action="append",
        default=[],
        metavar="unix:PATH|HOST:PORT",
        help="a running server with example-chassis, whose /chassis is erased",
    )
    parser.add_argument("--against", type=Path, metavar="BUILD", help="another build's folder")
    parser.add_argument("--openconfig", type=Path, metavar="DIR", help="OpenConfig's modules")
    parser.add_argument("--plot", metavar="FILE")
    parser.add_argument("flags", nargs="*", help="after --: backplaned's, for --only models")
    options = parser.parse_args()
    wanted = options.only or parts
    series = {"Backplane": {count: backplane(count) for count in SIZES if "ports" in wanted}}
    if "netconfd" in wanted:
        series["netconfd"] = {count: rival(count) for count in SIZES[:2]}
    for address in options.other:
        series[address] = {count: other(address, count) for count in SIZES[:2]}
    if "shapes" in wanted:
        shapes()
    if "wrapped" in wanted:
        wrapped_keys()
    if "models" in wanted:
        models(options.flags)
    if "cards" in wanted:
        many_cards()
        flat_list()
    if "languages" in wanted:
        languages()
    if "restconf" in wanted:
        restconf()
    if "busy" in wanted:
        busy.writers()
        busy.hang()
        busy.bystanders()
    if options.against:
        busy.against(options.against)
    if options.openconfig:
        busy.openconfig(options.openconfig)
    if "million" in wanted:
        series["Backplane"][1_000_000] = backplane(1_000_000)
    if options.plot:
        plot(series, options.plot)


if __name__ == "__main__":
    main()
