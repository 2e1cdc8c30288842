"""Two servers of a redundant pair on one machine, with cards that follow the active one."""

import contextlib
import signal

from .chassis import chassis
from .client import Client, find_all, values
from .etcd import LoneEtcd
from .lab import BIN, CHASSIS, USER, run, wait_for

NS = "urn:backplane:redundancy"
REDUNDANCY = f'<redundancy xmlns="{NS}"/>'
SWITCHOVER = f'<switchover xmlns="{NS}"/>'


def redundancy(client):
    """The leafs of /redundancy, with each node's state under `nodes`."""
    top = client.get(REDUNDANCY)[0]
    found = {child.tag.split("}")[1]: child.text for child in top if len(child) == 0}
    found["nodes"] = {
        values(node, "id")[0]: values(node, "state")[0] for node in find_all(top, "node")
    }
    return found


class Node:
    def __init__(self, pair, name):
        self.pair, self.lab, self.name = pair, pair.lab, name
        self.data = self.lab.folder / f"{name}.data"
        self.socket = self.lab.folder / f"{name}.sock"
        self.bus = f"ipc://{self.lab.folder}/{name}.bus"
        self.replication = f"ipc://{self.lab.folder}/{name}.replication"
        self.programs = BIN
        self.admin = None

    def command(self, *flags, modules=(CHASSIS,), paired=True):
        command = [self.programs / "backplaned", "--data-dir", self.data, "--socket", self.socket]
        command += ["--ycontrol", self.bus, "--superuser", USER]
        command += [word for module in modules for word in ("--module", module)]
        if paired:
            command += ["--node-id", self.name, "--replication", self.replication]
            command += self.pair.arbitration(self)
        return [*command, *self.pair.flags, *flags]

    def start(self, *flags, env=None, **options):
        process = self.lab.spawn(self.name, self.command(*flags, **options), env)

        def connected():
            assert process.poll() is None, self.log()
            with contextlib.suppress(OSError):
                self.admin = self.client()
                return True

        wait_for(connected)
        return self.admin

    def client(self, **options):
        self.lab.clients.append(Client.unix(self.socket, **options))
        return self.lab.clients[-1]

    def cli(self, *words, status=0):
        return run(self.programs / "backplane", "--socket", self.socket, *words, status=status)

    def log(self):
        return self.lab.log(self.name)

    def kill(self):
        self.lab.kill(self.name)

    def stop(self):
        assert self.lab.stop(self.name) == 0

    def freeze(self):
        self.lab.processes[self.name].send_signal(signal.SIGSTOP)

    def thaw(self):
        self.lab.processes[self.name].send_signal(signal.SIGCONT)

    def state(self, leaf):
        return redundancy(self.admin).get(leaf)

    def wait_active(self):
        """The lab's questions about cards go to this node from then on."""
        wait_for(lambda: self.state("role"), "active")
        self.lab.admin = self.admin

    def wait_in_step(self):
        wait_for(lambda: (self.state("role"), self.state("synchronized")), ("standby", "true"))

    def wait_problem(self, *words):
        wait_for(lambda: all(word in (self.state("problem") or "") for word in words))

    def discarded(self):
        return [path.read_text() for path in sorted(self.data.glob("discarded-*.xml"))]


class Pair:
    """Nodes a and b. `flags` go to both."""

    def __init__(self, lab, *flags, has_etcd=True):
        self.lab, self.flags = lab, flags
        self.etcd = LoneEtcd(lab) if has_etcd else None
        self.a, self.b = Node(self, "a"), Node(self, "b")

    def arbitration(self, node):
        if self.etcd:
            return ["--etcd", self.etcd.url]
        return ["--peer", (self.b if node is self.a else self.a).replication]

    def start(self, *flags, on_b=None, **options):
        """Leaves a active, and b in step. `on_b` has options for b alone."""
        self.a.start(*flags, **options)
        if not self.etcd:
            self.a.cli("promote")
        self.a.wait_active()
        self.b.start(*flags, **(options | (on_b or {})))
        self.b.wait_in_step()
        return self.a, self.b

    def agent(self, name, *flags, **options):
        return self.lab.agent(name, "--ycontrol", self.b.bus, *flags, bus=self.a.bus, **options)

    def cards(self, *slots):
        for slot in slots:
            own = f"/example-chassis:chassis/card[slot='{slot}']"
            self.agent(f"card{slot}", "--library", "chassis", "--own", own)


def mtus(client, source="running"):
    return values(client.get_config(chassis(), source), "mtu")


def history(client):
    found = client.get('<history xmlns="urn:backplane:server"/>')
    return list(zip(values(found, "commit/id"), values(found, "commit/time")))
