"""What the tours share: processes in a scratch folder, and checks that wait."""

import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
BIN = ROOT / "build" / "bin"
MODULE = ROOT / "sil-examples/chassis/example-chassis.yang"
SLOTS = (1, 2, 3)


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def expect(what: str, read: Callable[[], object], wanted: object) -> None:
    deadline = time.monotonic() + 30
    while (found := read()) != wanted:
        if time.monotonic() > deadline:
            sys.exit(f"FAILED: {what} is {found}, not {wanted}")
        time.sleep(0.05)
    print(f"   ok: {what}: {', '.join(found) if isinstance(found, list) else found}")


class Stage:
    def __init__(self) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="backplane-demo-"))
        self.buses: list[str] = []
        self.processes: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, name: str, command: list[str]) -> None:
        with open(self.folder / f"{name}.log", "ab") as log:
            self.processes[name] = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True
            )

    def card_command(self, slot: int) -> list[str]:
        return [
            str(BIN / "backplane-agent"),
            f"--subsys-id=card{slot}",
            *(f"--ycontrol={bus}" for bus in self.buses),
            "--library=chassis",
            f"--own=/example-chassis:chassis/card[slot='{slot}']",
        ]

    def start_card(self, slot: int) -> None:
        self.start(f"card{slot}", self.card_command(slot))

    def tour(self) -> None:
        raise NotImplementedError

    def explain(self) -> None:
        """Says how to look around."""
        raise NotImplementedError

    def stop(self) -> None:
        for process in reversed(self.processes.values()):
            process.terminate()
            process.wait()
        shutil.rmtree(self.folder)
