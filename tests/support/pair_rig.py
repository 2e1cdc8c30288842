"""A chassis for tests/chaos --pair: two supervisors, a third board, and three cards.

Each board is a network namespace with a member of etcd. The cards share a fourth namespace.
Clients use Unix sockets, so no partition keeps them from a node that should not answer.
"""

import collections
import contextlib
import shutil
import signal
import threading
import time

from .chassis import card, chassis, port
from .client import Client, RpcError, find_all, values
from .etcd import start_member
from .https import certificate
from .lab import BIN, Lab, run, wait_for
from .netns import Namespace
from .pair import SWITCHOVER, Node, redundancy

SLOTS = (1, 2, 3)
ADDRESSES = {"a": "10.9.0.1", "b": "10.9.0.2", "c": "10.9.0.3", "cards": "10.9.0.4"}
BOARDS = ("a", "b", "c")
TIMING = ["--heartbeat-interval", "0.3", "--heartbeat-timeout", "1.5"]
# What the board drops on its way in, and on its way out.
PARTITIONS = {
    "partition": ("iifname up0", "oifname up0"),
    "one way in": ("iifname up0", None),
    "one way out": (None, "oifname up0"),
    "no etcd": (None, "tcp dport 2379"),
    "no etcd or peer": ("tcp sport 2379", "tcp dport 2024"),
    "only the cards": (
        f"iifname up0 ip saddr != {ADDRESSES['cards']}",
        f"oifname up0 ip daddr != {ADDRESSES['cards']}",
    ),
}
FAULTS = ["kill", "kill", "board kill", "freeze", "board freeze", "switchover", *PARTITIONS]

Ack = collections.namedtuple("Ack", "start end node epoch")


class PairRig(Lab):
    """Raises OSError where this user cannot make namespaces."""

    def __init__(self):
        self.spaces = {"hub": Namespace()}
        super().__init__()
        hub = self.spaces["hub"]
        hub.ip("link add hub type bridge")
        hub.ip("link set hub up")
        for name, address in ADDRESSES.items():
            own = self.spaces[name] = Namespace()
            hub.ip(f"link add to-{name} type veth peer name up0 netns {own.name}")
            hub.ip(f"link set to-{name} master hub up")
            for step in (f"addr add {address}/24 dev up0", "link set up0 up", "link set lo up"):
                own.ip(step)
        self.lab = self
        self.make_keys()
        self.nodes = {name: Node(self, name) for name in "ab"}
        for name, node in self.nodes.items():
            node.bus, node.replication = (f"tcp://{ADDRESSES[name]}:{n}" for n in (2023, 2024))

    def make_keys(self):
        (self.folder / "known").mkdir()
        for name in ("server", *(f"card{slot}" for slot in SLOTS)):
            run(BIN / "backplane", "keygen", self.folder / name)
            shutil.copy(self.folder / f"{name}.pub", self.folder / "known")
        self.ca = certificate(self.folder, "ca", "/CN=CA")
        for board in BOARDS:
            certificate(self.folder, board, f"/CN={board}", self.ca, ADDRESSES[board])
        self.ca.write_text(run("openssl", "x509", "-in", self.ca))
        self.flags = [*TIMING, "--lease-time", 1, "--etcd-ca", self.ca]
        self.flags += ["--bus-key", self.folder / "server.key"]
        self.flags += ["--subsys-keys", self.folder / "known"]

    def arbitration(self, node):
        own = self.folder / f"{node.name}.pem"
        members = sorted(BOARDS, key=lambda board: board != node.name)
        urls = [f"--etcd=https://{ADDRESSES[board]}:2379" for board in members]
        return [*urls, "--etcd-cert", own, "--etcd-key", own]

    def spawn(self, name, command, env=None):
        space = self.spaces["cards" if name.startswith("card") else name[-1]]
        return super().spawn(name, [*space.prefix, *command], env)

    def start_etcd(self, board):
        peers = {f"etcd-{name}": f"http://{ADDRESSES[name]}:2380" for name in BOARDS}
        own = self.folder / f"{board}.pem"
        tls = ["--cert-file", own, "--key-file", own, "--trusted-ca-file", self.ca]
        url = f"https://{ADDRESSES[board]}:2379"
        start_member(self, f"etcd-{board}", peers, url, *tls, "--client-cert-auth")

    def start(self):
        for board in BOARDS:
            self.start_etcd(board)
        for node in self.nodes.values():
            node.start()
        for slot in SLOTS:
            name = f"card{slot}"
            flags = [
                "--key",
                self.folder / f"{name}.key",
                "--server-key",
                self.folder / "server.pub",
            ]
            flags += [
                "--library",
                "chassis",
                "--own",
                f"/example-chassis:chassis/card[slot='{slot}']",
            ]
            flags += [*TIMING, "--ycontrol", self.nodes["b"].bus]
            self.agent(name, *flags, bus=self.nodes["a"].bus, wait=False)

    def active(self):
        """Waits until one node is active and the other is in step, and returns the first."""

        def found():
            states = {node: redundancy(node.admin) for node in self.nodes.values()}
            if all(state["synchronized"] == "true" for state in states.values()):
                self.leader = next((n for n, s in states.items() if s["role"] == "active"), None)
                return self.leader is not None

        wait_for(found, seconds=120)
        self.admin = self.leader.admin
        return self.leader

    @contextlib.contextmanager
    def fault(self, kind, node):
        """The fault lasts for as long as the block."""
        names = [node.name, f"etcd-{node.name}"] if kind.startswith("board") else [node.name]
        if kind.endswith("kill"):
            for name in names:
                self.kill(name)
            yield
            if len(names) == 2:
                self.start_etcd(node.name)
            node.admin.close()
            node.start()
        elif kind.endswith("freeze"):
            for name in names:
                self.processes[name].send_signal(signal.SIGSTOP)
            yield
            for name in names:
                self.processes[name].send_signal(signal.SIGCONT)
        elif kind == "switchover":
            with contextlib.suppress(RpcError):
                node.admin.rpc(SWITCHOVER)
            yield
        else:
            rules = "add table inet cut;"
            for way, match in zip(("input", "output"), PARTITIONS[kind]):
                rules += f"add chain inet cut {way} {{ type filter hook {way} priority 0; }};"
                rules += f"add rule inet cut {way} {match} drop;" if match else ""
            self.spaces[node.name].run("nft", rules)
            yield
            self.spaces[node.name].run("nft", "delete table inet cut")

    def check(self, writers):
        """Holds both nodes against what the writers were told, and each card against its share.

        Then it empties the cards. Returns False if the pair has moved meanwhile.
        """
        active = self.active()
        try:
            if any(self.status(f"card{slot}") != "in-sync" for slot in SLOTS):
                return False
            verdicts = [values(self.act_on(f"card{slot}", "verify"), "matches") for slot in SLOTS]
            state = active.admin.get(chassis())
            copies = [node.admin.get_config(chassis()) for node in self.nodes.values()]
        except RpcError:
            return False
        if self.active() is not active or len(values(state, "port-count")) != len(SLOTS):
            return False
        assert verdicts == [["true"]] * len(SLOTS)
        for entry in find_all(state, "card"):
            assert values(entry, "applied-description") == values(entry, "port/description")
            assert values(entry, "port-count") == [str(len(find_all(entry, "port")))]
        kept, other = (collections.Counter(values(copy, "port/name")) for copy in copies)
        assert kept == other, "the nodes differ"
        assert set(kept.values()) <= {2}, "a commit is there in part"
        for writer in writers:
            assert not writer.kept - set(kept), f"lost: {writer.kept - set(kept)}"
            assert not writer.refused & set(kept), f"refused: {writer.refused & set(kept)}"
            writer.kept.clear()
            writer.refused.clear()
        wait_for(self.empty_cards)
        return True

    def empty_cards(self):
        try:
            self.active().admin.edit(
                chassis(*(card(slot, attributes='nc:operation="replace"') for slot in SLOTS))
            )
            return True
        except RpcError:
            return False
        except ConnectionError:
            self.leader.admin = self.leader.client()
            return False

    def close(self):
        for process in self.processes.values():
            process.send_signal(signal.SIGCONT)
        logs = super().close()
        for space in self.spaces.values():
            space.close()
        return logs


class PairWriter(threading.Thread):
    """Keeps writing to one node, whatever its role. Each commit adds a port to two cards."""

    def __init__(self, node, number, rng, pause):
        super().__init__(daemon=True)
        self.node, self.number, self.rng, self.pause = node, number, rng, pause
        self.kept, self.refused, self.acks = set(), set(), []
        self.counts = dict.fromkeys(["committed", "refused", "in doubt"], 0)
        self.busy = threading.Lock()
        self.failure = self.client = None

    def step(self):
        name = f"w{self.number}.{sum(self.counts.values())}"
        entry = port(name, f"<description>{name}</description>")
        start = time.monotonic()
        try:
            self.client.edit(chassis(*(card(slot, entry) for slot in self.rng.sample(SLOTS, 2))))
        except RpcError as error:
            assert error.app_tag == "not-active" or "card" in error.message, error.message
            self.refused.add(name)
            self.counts["refused"] += 1
            return time.sleep(0.02)
        except OSError:
            self.counts["in doubt"] += 1
            raise
        self.kept.add(name)
        self.counts["committed"] += 1
        state = redundancy(self.client)
        if state["role"] == "active":
            self.acks.append(Ack(start, time.monotonic(), self.node.name, int(state["epoch"])))

    def run(self):
        while not self.failure:
            time.sleep(self.pause)
            with self.busy:
                try:
                    self.client = self.client or Client.unix(self.node.socket)
                    self.step()
                except OSError:
                    self.client = self.client and self.client.close()
                    time.sleep(0.02)
                except Exception as error:
                    self.failure = error


def check_one_writer(acks):
    """No epoch has two nodes, and no write that began after a later epoch's was acknowledged."""
    nodes = {}
    for ack in acks:
        assert nodes.setdefault(ack.epoch, ack.node) == ack.node, f"two nodes in one epoch: {ack}"
    ended = sorted(acks, key=lambda ack: -ack.end)
    latest = 0
    for ack in sorted(acks):
        while ended and ended[-1].end < ack.start:
            latest = max(latest, ended.pop().epoch)
        assert ack.epoch >= latest, f"{ack} came after epoch {latest}"
