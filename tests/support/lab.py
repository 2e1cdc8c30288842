"""Runs a server and its sub-agents as real processes, in a scratch folder."""

import contextlib
import getpass
import os
import re
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

from .client import Client, RpcError, values

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("BACKPLANE_BUILD", ROOT / "build")).resolve()
BIN = BUILD / "bin"
SIL = BUILD / "lib" / "sil"
MODELS = ROOT / "tests" / "models"
CHASSIS = ROOT / "sil-examples" / "chassis" / "example-chassis.yang"
USER = getpass.getuser()
QUICK = ("--heartbeat-interval", "0.2", "--heartbeat-timeout", "1.5")
SANITIZER_MARKS = ("Sanitizer", "runtime error:")
IS_SANITIZED = bool(re.search(r"BACKPLANE_SANITIZE:\w+=\w", (BUILD / "CMakeCache.txt").read_text()))


def run(*command, status=0, **options):
    """Runs a program that must end with this status, and returns all that it printed."""
    result = subprocess.run(
        [str(word) for word in command],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=900,
        **options,
    )
    assert result.returncode == status, result.stdout
    return result.stdout


def wait_for(read, expected=True, seconds=60):
    """Polls until `read` returns the expected value."""
    deadline = time.monotonic() + seconds
    while (actual := read()) != expected:
        assert time.monotonic() < deadline, f"still {actual!r}, not {expected!r}"[:2000]
        time.sleep(0.01)


@contextlib.contextmanager
def refusal(tag, *words):
    """Expects an rpc-error with this tag and these words in its message. Yields a list for it."""
    errors = []
    try:
        yield errors
    except RpcError as error:
        assert error.tag == tag and all(word in error.message for word in words), str(error)
        errors.append(error)
    assert errors, f"accepted, not refused with {tag}"


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Lab:
    def __init__(self):
        self.folder = Path(tempfile.mkdtemp(prefix="lab"))
        self.data = self.folder / "data"
        self.socket = self.folder / "netconf.sock"
        self.bus = f"ipc://{self.folder}/bus.sock"
        self.build = BUILD
        self.processes = {}
        self.clients = []
        self.admin = None

    def spawn(self, name, command, env=None):
        with open(self.folder / f"{name}.log", "ab") as log:
            self.processes[name] = subprocess.Popen(
                [str(word) for word in command],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env={**os.environ, **(env or {})},
            )
        return self.processes[name]

    def log(self, name):
        return (self.folder / f"{name}.log").read_text(errors="replace")

    def kill(self, name):
        process = self.processes.pop(name)
        process.kill()
        process.wait()

    def stop(self, name):
        """Sends SIGTERM and returns the exit status."""
        process = self.processes.pop(name)
        process.terminate()
        return process.wait(60)

    def server_command(self, *flags, modules=(CHASSIS,), superuser=USER):
        command = [
            self.build / "bin" / "backplaned",
            "--data-dir",
            self.data,
            "--socket",
            self.socket,
            "--ycontrol",
            self.bus,
        ]
        for module in modules:
            command += ["--module", module]
        return [*command, *(["--superuser", superuser] if superuser else []), *flags]

    def server(self, *flags, env=None, **options):
        """Starts the server on this lab's data, and returns a session, which is also `admin`."""
        process = self.spawn("server", self.server_command(*flags, **options), env)

        def connected():
            assert process.poll() is None, self.log("server")
            with contextlib.suppress(OSError):
                self.admin = self.client()
                return True

        wait_for(connected)
        return self.admin

    def failed_server(self, *flags, **options):
        """Runs a server that must refuse to start, and returns what it said."""
        result = subprocess.run(
            [str(word) for word in self.server_command(*flags, **options)],
            capture_output=True,
            text=True,
            timeout=60,
        )
        assert result.returncode in (1, 2), result.stderr
        return result.stderr

    def client(self, **options):
        self.clients.append(Client.unix(self.socket, **options))
        return self.clients[-1]

    def agent(self, name, *flags, wait=True, env=None, bus=None):
        command = [
            self.build / "bin" / "backplane-agent",
            "--subsys-id",
            name,
            "--ycontrol",
            bus or self.bus,
            *flags,
        ]
        process = self.spawn(name, command, env)
        if wait:
            self.wait_state(name, "in-sync")
        return process

    def cards(self, *slots):
        """Starts cardN for each slot, with the example library, and waits until all are in sync."""
        for slot in slots:
            self.agent(
                f"card{slot}",
                "--library",
                self.build / "lib" / "sil" / "libchassis.so",
                "--own",
                f"/example-chassis:chassis/card[slot='{slot}']",
                wait=False,
            )
        for slot in slots:
            self.wait_state(f"card{slot}", "in-sync")

    def status(self, name, leaf="state"):
        """A leaf of the sub-agent's entry in /subsystems, or None."""
        found = values(
            self.admin.get(
                "<subsystems"
                f' xmlns="urn:backplane:subsystems"><subsystem><id>{name}</id></subsystem>'
                "</subsystems>"
            ),
            f"subsystem/{leaf}",
        )
        return found[0] if found else None

    def act_on(self, name, action):
        """Runs an action of the sub-agent's entry in /subsystems."""
        entry = f"<subsystem><id>{name}</id><{action}/></subsystem>"
        return self.admin.action(
            f'<subsystems xmlns="urn:backplane:subsystems">{entry}</subsystems>'
        )

    def wait_state(self, name, state):
        def current():
            process = self.processes.get(name)
            assert state == "down" or process is None or process.poll() is None, self.log(name)
            return self.status(name)

        wait_for(current, state)

    def close(self):
        """Stops everything. Returns the logs, by name."""
        for client in self.clients:
            client.close()
        for process in self.processes.values():
            process.terminate()
        for process in self.processes.values():
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(2)
            process.kill()
            process.wait()
        logs = {path.stem: self.log(path.stem) for path in self.folder.glob("*.log")}
        shutil.rmtree(self.folder, ignore_errors=True)
        return logs


def ssh_flags(lab, *users):
    """Makes a key that logs in as each user. Returns the server's flags, the port and the key."""
    key = lab.folder / "id_ed25519"
    subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key], check=True)
    (lab.folder / "keys").mkdir()
    for user in users:
        shutil.copy(f"{key}.pub", lab.folder / "keys" / user)
    port = free_port()
    return ["--port", port, "--authorized-keys", lab.folder / "keys"], port, key


def ncclient(lab, port, key=None, user=USER, **options):
    """An ncclient session that checks the server's host key."""
    from ncclient import manager

    return manager.connect(
        host="127.0.0.1",
        port=port,
        username=user,
        key_filename=key and str(key),
        hostkey_b64=(lab.data / "ssh_host_key.pub").read_text().split()[1],
        allow_agent=False,
        look_for_keys=False,
        timeout=120,
        **options,
    )
