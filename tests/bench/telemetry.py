"""Streams counters from four cards to gNMI collectors, and times edits and changes meanwhile."""

import argparse
import multiprocessing
import statistics
import time
from pathlib import Path

from google.protobuf import descriptor_pb2, message_factory

from support import gnmi
from support.client import values
from support.lab import BUILD, Lab

SLOTS = range(1, 5)
COUNTERS = "/card/port/counters"
MTU = "/card[slot=1]/port[name=0]/mtu"


def card(slot, content):
    return f'<card xmlns="urn:test:counters"><slot>{slot}</slot>{content}</card>'


def sampled(client, period):
    return client.subscribe(COUNTERS, each={"mode": "SAMPLE", "sample_interval": int(period * 1e9)})


def shallow_response():
    """A SubscribeResponse whose updates stay bytes. A real collector has cores of its own."""
    file = descriptor_pb2.FileDescriptorProto(name="shallow.proto")
    outer, inner = (file.message_type.add(name=name).field for name in ("Response", "Bundle"))
    kinds = descriptor_pb2.FieldDescriptorProto
    outer.add(name="update", number=1, type=kinds.TYPE_MESSAGE, type_name="Bundle")
    outer.add(name="sync_response", number=3, type=kinds.TYPE_BOOL)
    inner.add(name="timestamp", number=1, type=kinds.TYPE_INT64)
    inner.add(name="update", number=4, type=kinds.TYPE_BYTES, label=kinds.LABEL_REPEATED)
    return message_factory.GetMessages([file])["Response"]


def collect(orders, results):
    """In a process of its own. It counts the leafs."""
    port, ca, cert, period, seconds = orders.get()
    https = argparse.Namespace(ca=ca, cert=cert, lab=argparse.Namespace(clients=[]))
    responses = map(shallow_response().FromString, sampled(gnmi.Gnmi(https, port), period).call)
    next(response for response in responses if response.sync_response)
    results.put("synced")
    leafs, first = 0, None
    for response in responses:
        first = first or (response.update.timestamp, time.monotonic())
        if response.update.timestamp != first[0] and time.monotonic() >= first[1] + seconds:
            return results.put(leafs / (time.monotonic() - first[1]))
        leafs += len(response.update.update)


def time_edits(lab, watching, seconds):
    """The medians of an edit, and of the time from sending one to its arrival at a subscriber."""
    edits, changes, end = [], [], time.monotonic() + seconds
    while time.monotonic() < end:
        mtu = 1000 + (int(watching.held.get(MTU, 0)) + 1) % 1000
        edit = lab.admin.envelope(
            "<edit-config><target><running/></target><config>"
            f'{card(1, f"<port><name>0</name><mtu>{mtu}</mtu></port>")}</config></edit-config>'
        )
        start = time.perf_counter()
        lab.admin.send(edit)
        lab.admin.reply()
        edits.append(time.perf_counter() - start)
        watching.until(MTU, mtu)
        changes.append(time.perf_counter() - start)
        time.sleep(0.013)
    return statistics.median(edits) * 1e3, statistics.median(changes) * 1e3


def callbacks_a_sample(lab, client, subscribers):
    def reads():
        return sum(map(int, values(lab.admin.get(card(1, "<reads/>")), "reads")))

    where = "/card[slot=1]/port[name=0]/counters"
    each = {"mode": "SAMPLE", "sample_interval": 100_000_000}
    streams = [client.subscribe(where, each=each) for _ in range(subscribers)]
    for stream in streams:
        stream.sync()
    before, start = reads(), time.monotonic()
    time.sleep(3)
    found = (reads() - before) / (time.monotonic() - start) / 10
    for stream in streams:
        stream.call.cancel()
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ports", type=int, default=36_000, help="each has ten counters")
    parser.add_argument("--seconds", type=float, default=60)
    flags = parser.parse_args()
    processes = multiprocessing.get_context("spawn")
    orders, results = processes.Queue(), processes.Queue()
    collector = processes.Process(target=collect, args=(orders, results), daemon=True)
    collector.start()
    lab = Lab()
    try:
        client = gnmi.serve(lab, modules=[Path(__file__).with_name("counters.yang")])
        ports = "".join(f"<port><name>{n}</name></port>" for n in range(flags.ports // len(SLOTS)))
        for slot in SLOTS:
            lab.admin.edit(card(slot, ports))
            library = BUILD / "lib" / "test" / "libcounters.so"
            lab.agent(
                f"card{slot}", "--library", library, "--own", f"/counters:card[slot='{slot}']"
            )
        watching = client.subscribe(MTU)
        watching.sync()
        print(
            "idle: edit {:.2f} ms, change at a subscriber {:.2f} ms".format(
                *time_edits(lab, watching, 3)
            )
        )
        orders.put((client.port, client.https.ca, client.https.cert, 1, flags.seconds))
        results.get(timeout=120)
        times = time_edits(lab, watching, flags.seconds)
        print("streaming: edit {:.2f} ms, change at a subscriber {:.2f} ms".format(*times))
        print(f"leafs a second: {results.get(timeout=120):,.0f}")
        collector.join()
        for count in 1, 10:
            callbacks = callbacks_a_sample(lab, client, count)
            print(f"callbacks a sample with {count} subscribers: {callbacks:.2f}")
    finally:
        lab.close()


if __name__ == "__main__":
    main()
