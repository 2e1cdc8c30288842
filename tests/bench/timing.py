"""Times requests, in milliseconds from the first byte sent to the last byte received."""

import contextlib
import multiprocessing
import os
import random
import statistics
import time

import zmq

from support.chassis import card, chassis, port
from support.client import edit_config, filtered
from support.lab import Lab

CARDS = (1, 2, 3, 4)


def new_lab():
    return contextlib.closing(Lab())


def show(subject, figures):
    for name, value in figures.items():
        text = f"{value[0]} (p99 {value[1]})" if isinstance(value, tuple) else value
        print(f"{subject:36} {name:26} {text}", flush=True)
    return figures


def elapsed(action):
    start = time.perf_counter()
    action()
    return (time.perf_counter() - start) * 1e3


def timed(client, operation, wanted=b"<ok", count=1):
    request = client.framed(client.envelope(operation))
    start = time.perf_counter()
    client.socket.sendall(request)
    reply = client.receive()
    took = (time.perf_counter() - start) * 1e3
    assert b"rpc-error" not in reply and reply.count(wanted) >= count, reply[:600]
    return took


def change(client, config, target="running"):
    took = timed(client, edit_config(config, target))
    return took + (timed(client, "<commit/>") if target == "candidate" else 0)


def sample(step, most=500, seconds=2):
    """The median and the 99th percentile."""
    times = []
    deadline = time.monotonic() + seconds
    while len(times) < 3 or (len(times) < most and time.monotonic() < deadline):
        times.append(step(len(times)))
    times.sort()
    return round(statistics.median(times), 3), round(times[len(times) * 99 // 100], 3)


class Ports:
    """The workload on example-chassis, for any server."""

    def __init__(self, client, count):
        self.client, self.count = client, count
        self.random = random.Random(7)
        self.serial = 0

    def load(self):
        vlans = [f"<vlan><id>{n}</id><name>v{n}</name></vlan>" for n in range(1, 101)]
        ports = [
            port(
                f"p{n}",
                f"<description>link {n}</description><mtu>{1600 + n % 50}</mtu><vlan>{n % 100 + 1}"
                "</vlan>",
            )
            for n in range(self.count // len(CARDS))
        ]
        return round(change(self.client, chassis(*vlans, *(card(slot, *ports) for slot in CARDS))))

    def any_port(self, content=""):
        name = f"p{self.random.randrange(self.count // len(CARDS))}"
        return chassis(card(self.random.choice(CARDS), port(name, content)))

    def edit(self, target="running"):
        self.serial += 1
        return change(self.client, self.any_port(f"<mtu>{2000 + self.serial % 7000}</mtu>"), target)

    def patch(self, connection):
        """The same edit as one HTTP request on an open TLS connection."""
        self.serial += 1
        body = f'{{"example-chassis:mtu":{2000 + self.serial % 7000}}}'
        name = f"p{self.random.randrange(self.count // len(CARDS))}"
        place = f"card={self.random.choice(CARDS)}/port={name}"
        request = (
            f"PATCH /restconf/data/example-chassis:chassis/{place}/mtu HTTP/1.1\r\nHost: x\r\n"
            f"Content-Type: application/yang-data+json\r\nContent-Length: {len(body)}\r\n\r\n{body}"
        ).encode()
        start = time.perf_counter()
        connection.sendall(request)
        reply = connection.recv(4096)
        took = (time.perf_counter() - start) * 1e3
        assert reply.startswith(b"HTTP/1.1 204") and reply.endswith(b"\r\n\r\n"), reply
        return took

    def create(self, target="running"):
        self.serial += 1
        return change(
            self.client, chassis(card(1, port(f"n{self.serial}", "<vlan>3</vlan>"))), target
        )

    def read(self, subtree, count):
        return timed(
            self.client,
            f"<get-config><source><running/></source>{filtered(subtree)}</get-config>",
            b"link ",
            count,
        )

    def figures(self, targets):
        found = {"load": self.load()}
        found["read_all"] = sample(lambda _: self.read(chassis(), self.count), most=7)[0]
        found["read_one"] = sample(lambda _: self.read(self.any_port(), 1))[0]
        for target in targets:
            found[f"edit_one {target}"] = sample(lambda _: self.edit(target))
            found[f"create_one {target}"] = sample(lambda _: self.create(target))
        return found


def echo(endpoint):
    socket = zmq.Context().socket(zmq.DEALER)
    socket.connect(endpoint)
    while True:
        socket.send(socket.recv())


def floor(lab):
    """Three bare round trips on ZeroMQ, one sync, and one request that does nothing."""
    endpoint = f"ipc://{lab.folder}/echo"
    peer = multiprocessing.Process(target=echo, args=(endpoint,), daemon=True)
    peer.start()
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.bind(endpoint)
        trip = sample(lambda _: elapsed(lambda: (socket.send(b"x" * 500), socket.recv())))[0]
    peer.kill()
    with open(lab.folder / "sync", "wb", buffering=0) as file:
        sync = sample(
            lambda _: elapsed(
                lambda: (os.pwrite(file.fileno(), b"x" * 4096, 0), os.fdatasync(file))
            )
        )[0]
    return round(3 * trip + sync + sample(lambda _: timed(lab.admin, "<discard-changes/>"))[0], 3)


def megabytes(process, field):
    with open(f"/proc/{process.pid}/status") as status:
        return next(int(line.split()[1]) >> 10 for line in status if line.startswith(field))
