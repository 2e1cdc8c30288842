"""What each card of tests/chaos hosts beside the example library: a hook, slowness and bursts."""

import contextlib
import os
import time
from pathlib import Path

import backplane

sil = backplane.Sil()
SLOT = int(os.environ["CHAOS_SLOT"])
CARD = "/example-chassis:chassis/card"
slow_until = 0.0


@sil.set_hook(CARD + "/port")
def label_a_port_of_the_next_card(edit):
    time.sleep(0.1 * (time.monotonic() < slow_until))
    if edit.keys["name"].startswith("w") and not edit.deleted:
        neighbour = f"{CARD}[slot='{SLOT % 4 + 1}']/port[name='hook']"
        sil.add_edit(neighbour, {"description": edit.update["description"][:20]})


def is_asked(word):
    with contextlib.suppress(FileNotFoundError):
        Path(os.environ["CHAOS_FOLDER"], f"{word}{SLOT}").unlink()
        return True


def look_for_orders():
    global slow_until
    if is_asked("slow"):
        slow_until = time.monotonic() + 0.5
    for n in range(2000 if is_asked("burst") else 0):
        event = {"slot": SLOT, "port": f"p{n}", "oper-status": "down"}
        sil.notify("/example-chassis:port-status-changed", event)


@sil.ready
def start():
    sil.every(0.05, look_for_orders)
