"""The simulated line card of chassis.cpp, in Python."""

import os
import signal
import time
from collections import defaultdict
from typing import Any, Optional

from backplane import Call, Edit, Error, Get, Sil

CHASSIS = "/example-chassis:chassis"
VLAN, CARD, PORT = (CHASSIS + path for path in ("/vlan", "/card", "/card/port"))

sil = Sil()
vlans: set[int] = set()
ports: dict[int, dict[str, dict[str, Any]]] = defaultdict(dict)
fault: dict[str, Any] = {}
committed = 0


def meet_fault(phase: str) -> None:
    if fault.get("phase") != phase:
        return
    del fault["phase"]
    if fault["kind"] == "error":
        raise Error("injected fault")
    if fault["kind"] == "crash":
        signal.raise_signal(signal.SIGKILL)
    time.sleep(fault["hang-seconds"])


def begin_commit() -> None:
    global committed
    meet_fault("commit")
    committed += 1


def status(port: dict[str, Any]) -> str:
    return "up" if port["enabled"] else "down"


def octets(port: dict[str, Any]) -> int:
    """Simulated traffic of one octet each microsecond."""
    return int((time.monotonic() - port["cleared"]) * 1e6) if port["enabled"] else 0


@sil.change(phase="validate")
def validate(edits: list[Edit]) -> None:
    meet_fault("validate")


@sil.change(phase="apply")
def apply(edits: list[Edit]) -> None:
    if not edits[0].context.reverse:
        meet_fault("apply")


@sil.edit(VLAN)
def program_vlan(edit: Edit) -> None:
    begin_commit()
    (vlans.discard if edit.deleted else vlans.add)(edit.keys["id"])


@sil.edit(CARD)
def program_card(edit: Edit) -> None:
    """Deleting a card calls this alone, so its ports go here."""
    begin_commit()
    if edit.deleted:
        ports.pop(edit.keys["slot"], None)


@sil.edit(PORT)
def program_port(edit: Edit) -> None:
    begin_commit()
    slot, name = edit.keys["slot"], edit.keys["name"]
    old = ports[slot].pop(name, None)
    if edit.deleted:
        return
    port = ports[slot][name] = edit.update | {
        "cleared": old["cleared"] if old else time.monotonic()
    }
    if old and old["enabled"] != port["enabled"]:
        sil.notify(
            "/example-chassis:port-status-changed",
            {"slot": slot, "port": name, "oper-status": status(port)},
        )


@sil.ready
def announce_ports() -> None:
    """Hot-plug. LINE_CARD=3:48 stands for an inventory chip that says: slot 3, with 48 ports."""
    slot, count = map(int, os.environ.get("LINE_CARD", "0:0").split(":"))
    for port in range(1, count + 1):
        sil.write(f"{CARD}[slot='{slot}']/port[name='eth{port}']", {"enabled": False}, "create")


@sil.get(CARD + "/state")
def read_card(get: Get) -> dict[str, int]:
    return {
        "process-id": os.getpid(),
        "port-count": len(ports[get.keys["slot"]]),
        "vlan-count": len(vlans),
        "edits-committed": committed,
    }


@sil.get(PORT + "/state")
def read_port(get: Get) -> Optional[dict[str, Any]]:
    port = ports[get.keys["slot"]].get(get.keys["name"])
    return port and {
        "oper-status": status(port),
        "applied-mtu": port["mtu"],
        "applied-description": port.get("description"),
        "in-octets": octets(port),
    }


@sil.action(PORT + "/clear-counters")
def clear_counters(call: Call) -> dict[str, int]:
    port = ports[call.keys["slot"]][call.keys["name"]]
    cleared, port["cleared"] = octets(port), time.monotonic()
    return {"cleared-octets": cleared}


@sil.action(CARD + "/inject-fault")
def inject_fault(call: Call) -> None:
    fault.update(call.input)
