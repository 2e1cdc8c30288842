"""Small chassis for tests/chaos: its processes, its network, its writers and its faults."""

import contextlib
import getpass
import shutil
import signal
import subprocess
import threading
import time
from pathlib import Path

from .chassis import card, chassis, inject_fault, port
from .client import Client, RpcError, find_all, values
from .lab import BIN, CHASSIS, Lab, free_port, wait_for
from .netns import Namespace

SLOTS = (1, 2, 3, 4)
REMOTE = (3, 4)
TIMING = ["--heartbeat-interval", "0.1", "--heartbeat-timeout", "0.3"]
OUTAGE = 0.6
EXTRAS = Path(__file__).with_name("chaos_sil.py")
NARROW = "root tbf rate 10mbit burst 16k latency 100ms"
FAULTS = "kill kill error error error crash crash stop hang partition link slow burst".split()
PARTITION = "add table inet cut;" + "".join(
    f"add chain inet cut {way} {{ type filter hook {way} priority 0; policy drop; }};"
    for way in ("input", "output")
)


class Rig(Lab):
    """Two cards use ipc://. Two use tcp:// with keys, from namespaces of their own if possible.

    The last of those has a narrow link. Each card also hosts EXTRAS.
    """

    def __init__(self):
        super().__init__()
        self.spaces = {}
        self.generation = 0  # Odd while the server is being stopped or started.
        (self.folder / "known").mkdir()
        for name in ("server", *(f"card{slot}" for slot in REMOTE)):
            subprocess.run(
                [BIN / "backplane", "keygen", self.folder / name], check=True, capture_output=True
            )
            shutil.copy(self.folder / f"{name}.pub", self.folder / "known")
        self.endpoints = dict.fromkeys(REMOTE, f"tcp://127.0.0.1:{free_port()}")
        with contextlib.suppress(OSError):
            self.spaces["server"] = Namespace()
        for slot in REMOTE if self.spaces else ():
            own = self.spaces[f"card{slot}"] = Namespace()
            self.spaces["server"].ip(f"link add c{slot} type veth peer name up0 netns {own.name}")
            for space, device, host in ((self.spaces["server"], f"c{slot}", 1), (own, "up0", 2)):
                space.ip(f"addr add 10.9.{slot}.{host}/24 dev {device}")
                space.ip(f"link set dev {device} up")
                if slot == REMOTE[-1]:
                    space.run("tc", "qdisc", "add", "dev", device, *NARROW.split())
            self.endpoints[slot] = f"tcp://10.9.{slot}.1:2023"

    def spawn(self, name, command, env=None):
        return super().spawn(
            name, [*(self.spaces[name].prefix if name in self.spaces else []), *command], env
        )

    def start_server(self):
        flags = [
            *TIMING,
            "--subsys-timeout",
            "0.5",
            "--bus-key",
            self.folder / "server.key",
            "--subsys-keys",
            self.folder / "known",
        ]
        for endpoint in set(self.endpoints.values()):
            flags += ["--ycontrol", endpoint]
        self.server(*flags, modules=[CHASSIS], superuser=getpass.getuser())

    def start_card(self, slot):
        name = f"card{slot}"
        keys = ["--key", self.folder / f"{name}.key", "--server-key", self.folder / "server.pub"]
        own = ["--library", "chassis", "--own", f"/example-chassis:chassis/card[slot='{slot}']"]
        self.agent(
            name,
            *own,
            *("--python", EXTRAS),
            *TIMING,
            *(keys if slot in REMOTE else []),
            bus=self.endpoints.get(slot),
            env={"CHAOS_SLOT": str(slot), "CHAOS_FOLDER": str(self.folder)},
            wait=False,
        )

    def revive(self, slot):
        process = self.processes.get(f"card{slot}")
        if process is None or process.poll() is not None:
            self.start_card(slot)

    def card_fault(self, slot, rng):
        """Causes one fault, lets it pass, and returns its kind; None if it did not take."""
        name = f"card{slot}"
        self.revive(slot)
        kind = rng.choice(FAULTS)
        if kind == "kill":
            self.kill(name)
        elif kind in ("slow", "burst"):
            (self.folder / f"{kind}{slot}").touch()
        elif kind == "stop":
            self.processes[name].send_signal(signal.SIGSTOP)
            time.sleep(rng.uniform(0, OUTAGE))
            self.processes[name].send_signal(signal.SIGCONT)
        elif kind in ("partition", "link"):
            if name not in self.spaces:
                return None
            space = self.spaces[name]
            space.run("nft", PARTITION) if kind == "partition" else space.ip(
                "link set dev up0 down"
            )
            time.sleep(rng.uniform(0, OUTAGE))
            space.run("nft", "delete table inet cut") if kind == "partition" else space.ip(
                "link set dev up0 up"
            )
        else:
            try:
                with contextlib.closing(Client.unix(self.socket)) as client:
                    inject_fault(client, slot, rng.choice(["validate", "apply", "commit"]), kind, 1)
            except (OSError, RpcError):
                return None
        self.revive(slot)
        return kind

    def server_fault(self, rng):
        self.generation += 1
        kind = rng.choice(["server kill", "server kill", "server stop"])
        if kind == "server kill":
            self.kill("server")
        else:
            assert self.stop("server") == 0, self.log("server")[-2000:]
        self.admin.close()
        self.start_server()
        self.generation += 1
        return kind

    def check_cards(self):
        """Waits until every card is in sync, and then holds each against its share of running."""

        def settled():
            for slot in SLOTS:
                self.revive(slot)
            if any(self.status(f"card{slot}") != "in-sync" for slot in SLOTS):
                return False
            # A card that is still in a fault fails the read.
            with contextlib.suppress(RpcError):
                for slot in SLOTS:
                    assert values(self.act_on(f"card{slot}", "verify"), "matches") == ["true"]
                self.state = self.admin.get(chassis())
                return len(values(self.state, "port-count")) == len(SLOTS)

        wait_for(settled, seconds=120)
        vlans = str(len(find_all(self.state, "chassis/vlan")))
        for entry in find_all(self.state, "card"):
            assert values(entry, "applied-description") == values(entry, "port/description"), list(
                entry.itertext()
            )
            assert values(entry, "port-count") + values(entry, "vlan-count") == [
                str(len(find_all(entry, "port"))),
                vlans,
            ]

    def close(self):
        logs = super().close()
        for space in self.spaces.values():
            space.close()
        return logs


class Writer(threading.Thread):
    """Owns one port on every card and one VLAN, and knows what running must say of them."""

    def __init__(self, rig, number, rng, pause):
        super().__init__(daemon=True)
        self.rig, self.number, self.rng, self.pause = rig, number, rng, pause
        self.model = {}
        self.counts = dict.fromkeys(["committed", "refused", "in doubt"], 0)
        self.busy = threading.Lock()
        self.done = False
        self.failure = self.client = None

    def stored(self):
        name = f"w{self.number}"
        config = self.client.get_config(
            chassis(f"<vlan><id>{self.number}</id></vlan><card><slot/>{port(name)}</card>")
        )
        found = {
            int(entry[0].text): values(entry, "description") for entry in find_all(config, "card")
        }
        return {
            key: texts[0]
            for key, texts in {**found, "vlan": values(config, "vlan/name")}.items()
            if texts
        }

    def proposal(self):
        model, config = dict(self.model), []
        text = f"{self.number}.{sum(self.counts.values())}"
        filler = "x" * 100_000 * (self.rng.random() < 0.005)
        places = self.rng.sample(SLOTS, self.rng.randint(1, 3)) + ["vlan"] * (
            self.rng.random() < 0.1
        )
        for place in places:
            value = text if place == "vlan" else text + filler
            delete = place in model and self.rng.random() < 0.2
            model.pop(place) if delete else model.update({place: value})
            operation = 'nc:operation="delete"' if delete else ""
            if place == "vlan":
                config.append(f"<vlan {operation}><id>{self.number}</id><name>{text}</name></vlan>")
            else:
                config.append(
                    card(
                        place,
                        port(
                            f"w{self.number}",
                            f"<description>{value}</description>",
                            attributes=operation,
                        ),
                    )
                )
        return model, chassis(*config)

    def connect(self):
        with contextlib.suppress(OSError):
            self.generation = self.rig.generation
            self.client = Client.unix(self.rig.socket)
            return True

    def step(self, possible):
        """Returns the states that running may now be in."""
        try:
            if self.client is None:
                wait_for(self.connect)
            self.model = self.stored()
            assert self.model in possible, f"running has {self.model}, not one of {possible}"
            proposed, config = self.proposal()
            possible = [self.model, proposed]
            self.client.edit(config)
            self.counts["committed"] += 1
            return [proposed]
        except RpcError as error:
            assert "card" in error.message or "stopping" in error.message, error.message
            self.counts["refused"] += 1
            return [self.model]
        except ConnectionError:
            assert (
                self.generation % 2 or self.generation != self.rig.generation
            ), "a request went unanswered"
            self.counts["in doubt"] += 1
            self.client.close()
            self.client = None
            return possible

    def run(self):
        try:
            self.possible = [{}]
            while not self.done:
                with self.busy:
                    self.possible = self.step(self.possible)
                time.sleep(self.pause)
        except BaseException as error:
            self.failure = error
