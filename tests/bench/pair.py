"""Prints the figures of docs/redundancy.md."""

import argparse
import contextlib
import statistics
import time

from support.client import RpcError
from support.etcd import start_member
from support.lab import free_port, wait_for
from support.pair import SWITCHOVER, Pair
from timing import CARDS, Ports, elapsed, new_lab, sample, show


class Cluster:
    """Three members on loopback."""

    def __init__(self, lab):
        peers = {f"etcd{n}": f"http://127.0.0.1:{free_port()}" for n in range(3)}
        urls = [f"http://127.0.0.1:{free_port()}" for _ in peers]
        for name, url in zip(peers, urls):
            start_member(lab, name, peers, url)
        self.url = ",".join(urls)


def first_write(ports, node):
    """Tries until the node has acknowledged an edit."""
    ports.client = node.admin
    while True:
        with contextlib.suppress(AssertionError, RpcError):
            return ports.edit()
        time.sleep(0.005)


def settle(lab, active, standby):
    active.wait_active()
    standby.wait_in_step()
    for slot in CARDS:
        lab.wait_state(f"card{slot}", "in-sync")


def spread(times):
    return f"{statistics.median(times):.0f} (at most {max(times):.0f})"


def lone_edit(count):
    with new_lab() as lab:
        ports = Ports(lab.server(), count)
        lab.cards(*CARDS)
        ports.load()
        return sample(lambda _: ports.edit(), most=3000, seconds=4)


def measure(count, rounds):
    figures = {"edit, lone": lone_edit(count)}
    with new_lab() as lab:
        pair = Pair(lab, has_etcd=False)
        pair.etcd = Cluster(lab)
        active, standby = pair.a, pair.b
        for node in (active, standby):
            node.replication = f"tcp://127.0.0.1:{free_port()}"
        ports = Ports(active.start(), count)
        active.wait_active()
        pair.cards(*CARDS)
        ports.load()
        standby.start()
        figures["new standby in step"] = round(elapsed(standby.wait_in_step))
        figures["edit, with a standby"] = sample(lambda _: ports.edit(), most=3000, seconds=4)
        figures["ratio"] = round(figures["edit, with a standby"][0] / figures["edit, lone"][0], 2)
        times = {"switchover": [], "failover": []}
        for turn in range(2 * rounds):
            settle(lab, active, standby)
            # A kill comes at any point of the lease's renewal.
            time.sleep(0.037 * turn % 0.5)
            start = time.perf_counter()
            active.kill() if turn % 2 else active.admin.rpc(SWITCHOVER)
            first_write(ports, standby)
            times["failover" if turn % 2 else "switchover"].append(
                (time.perf_counter() - start) * 1e3
            )
            if turn % 2:
                active.start()
            active, standby = standby, active
        wait_for(lambda: standby.state("synchronized"), "true")
        figures.update({name: spread(taken) for name, taken in times.items()})
    show(f"{count} ports, in ms", figures)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ports", type=int, nargs="+", default=[1000, 100_000])
    parser.add_argument("--rounds", type=int, default=10)
    options = parser.parse_args()
    for count in options.ports:
        measure(count, options.rounds)


if __name__ == "__main__":
    main()
