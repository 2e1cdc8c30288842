"""The tour of a redundant pair: the active server is killed under a stream of commits."""

import getpass
import json
import subprocess
import textwrap
import threading
import time
from typing import Any

from stage import BIN, MODULE, SLOTS, Stage, expect, free_port

PORTS_BEFORE = 100
COMMITS_EACH_SIDE = 30


class RedundantChassis(Stage):
    def __init__(self) -> None:
        super().__init__()
        self.buses = [f"ipc://{self.folder}/{node}.bus" for node in "ab"]
        self.etcd = [f"http://127.0.0.1:{free_port()}" for _ in range(3)]
        self.acknowledged: list[tuple[str, str, float]] = []  # The port, the node and the time.
        self.is_writing = True

    def start_etcd(self) -> None:
        peers = [f"http://127.0.0.1:{free_port()}" for _ in self.etcd]
        cluster = ",".join(f"etcd{n}={url}" for n, url in enumerate(peers))
        for n, (url, peer) in enumerate(zip(self.etcd, peers)):
            flags = {
                "name": f"etcd{n}",
                "data-dir": self.folder / f"etcd{n}",
                "listen-client-urls": url,
                "advertise-client-urls": url,
                "listen-peer-urls": peer,
                "initial-advertise-peer-urls": peer,
                "initial-cluster": cluster,
                "heartbeat-interval": 50,
                "election-timeout": 500,
            }
            self.start(f"etcd{n}", ["etcd", *(f"--{k}={v}" for k, v in flags.items())])

    def start_node(self, node: str) -> None:
        flags = {
            "module": MODULE,
            "data-dir": self.folder / node,
            "socket": self.folder / f"{node}.sock",
            "ycontrol": f"ipc://{self.folder}/{node}.bus",
            "superuser": getpass.getuser(),
            "node-id": node,
            "replication": f"ipc://{self.folder}/{node}.replication",
        }
        command = [str(BIN / "backplaned"), *(f"--{k}={v}" for k, v in flags.items())]
        self.start(node, [*command, *(f"--etcd={url}" for url in self.etcd)])

    def ask(self, node: str, *words: str) -> str | None:
        """What the client prints, or None if it fails."""
        command = [str(BIN / "backplane"), f"--socket={self.folder}/{node}.sock", *words]
        result = subprocess.run(command, capture_output=True, text=True)
        return result.stdout if result.returncode == 0 else None

    def read(self, node: str, path: str) -> Any:
        return next(iter(json.loads(self.ask(node, "get", "--json", path) or "{}").values()), {})

    def role(self, node: str) -> str:
        state = self.read(node, "/redundancy")
        return f"{state.get('role')}{', synchronized' * bool(state.get('synchronized'))}"

    def states(self, node: str) -> list[str]:
        return [card["state"] for card in self.read(node, "/subsystems").get("subsystem", [])]

    def cards(self, node: str) -> list[Any]:
        return list(self.read(node, "/chassis").get("card", []))

    def ports(self, node: str) -> set[str]:
        return {port["name"] for card in self.cards(node) for port in card.get("port", [])}

    def callbacks(self, node: str) -> list[int]:
        return [int(card["state"]["edits-committed"]) for card in self.cards(node)]

    def write(self) -> None:
        """Adds one port after the other, through whichever node takes it."""
        number = 0
        while self.is_writing:
            path = f"/chassis/card={SLOTS[number % len(SLOTS)]}/port=new{number}"
            for node in "ab":
                if self.ask(node, "set", "--running", path, "mtu=9000") is not None:
                    self.acknowledged.append((f"new{number}", node, time.monotonic()))
                    number += 1
                    break

    def await_commits(self, node: str) -> None:
        def count() -> int:
            return min(COMMITS_EACH_SIDE, [by for _, by, _ in self.acknowledged].count(node))

        expect(f"commits that {node} has acknowledged", count, COMMITS_EACH_SIDE)

    def set_up(self) -> None:
        print("\n1. Start three members of etcd, the servers a and b, and three line cards.")
        self.start_etcd()
        self.start_node("a")
        expect("a", lambda: self.role("a"), "active")
        self.start_node("b")
        for slot in SLOTS:
            self.start_card(slot)
        expect("b", lambda: self.role("b"), "standby, synchronized")
        expect("cards", lambda: self.states("a"), ["in-sync"] * 3)

        print(f"\n2. Configure {PORTS_BEFORE} ports on each card.")
        ports = [{"name": f"eth{n}"} for n in range(PORTS_BEFORE)]
        cards = [{"slot": slot, "port": ports} for slot in SLOTS]
        file = self.folder / "ports.json"
        file.write_text(json.dumps({"example-chassis:chassis": {"card": cards}}))
        self.ask("a", "load", "--running", str(file))
        expect("ports of a card, read from the standby", lambda: len(self.ports("b")), PORTS_BEFORE)

    def tour(self) -> None:
        self.set_up()
        before = sum(self.callbacks("a"))

        print("\n3. Kill a under a stream of commits, each of which adds a port.")
        writer = threading.Thread(target=self.write, daemon=True)
        writer.start()
        self.await_commits("a")
        self.processes["a"].kill()
        killed = time.monotonic()
        self.processes["a"].wait()
        self.await_commits("b")
        self.is_writing = False
        writer.join()
        pause = min(when for _, by, when in self.acknowledged if by == "b") - killed
        print(f"   writes worked again after {pause:.1f} s")

        print("\n4. No commit was lost, and no card was programmed anew.")
        names = {name for name, _, _ in self.acknowledged}
        expect(f"missing of {len(names)} commits", lambda: len(names - self.ports("b")), 0)
        expect("cards", lambda: self.states("b"), ["in-sync"] * 3)
        # The commit that the kill cut off may have been made, undone and made again.
        extra = sum(self.callbacks("b")) - before - len(names)
        print(f"   callbacks beyond one for each new port: {extra}")
        expect("the ports from before were left alone", lambda: extra in (0, 2), True)

        print("\n5. Start a again. It catches up, and is handed the role back.")
        self.start_node("a")
        expect("a", lambda: self.role("a"), "standby, synchronized")
        self.ask("b", "switchover")
        expect("a", lambda: self.role("a"), "active, synchronized")
        expect("cards", lambda: self.states("a"), ["in-sync"] * 3)
        print("\n" + textwrap.indent(self.ask("a", "status") or "", "   "), end="")

    def explain(self) -> None:
        for node in "ab":
            print(f"The operator's shell on {node}, which is process {self.processes[node].pid}:")
            print(f"  {BIN}/backplane --socket {self.folder}/{node}.sock")
