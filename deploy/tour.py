"""Starts a server and three cards on loopback, and checks each step of a tour."""

import argparse
import getpass
import json
import secrets
import shlex
import shutil
import signal
import subprocess
import sys
from typing import Any

from ncclient import manager
from ncclient.operations import RPCError
from ncclient.xml_ import to_ele

from pair_tour import RedundantChassis
from stage import BIN, MODULE, SLOTS, Stage, expect, free_port

USER = "admin"
IETF = "urn:ietf:params:xml:ns:yang:ietf-"
CHASSIS_URL = "/restconf/data/example-chassis:chassis"


def chassis(content: str = "") -> str:
    return f'<chassis xmlns="urn:example:chassis">{content}</chassis>'


class Chassis(Stage):
    def __init__(self) -> None:
        super().__init__()
        self.port = free_port()
        self.https_port = free_port()
        self.password = secrets.token_hex(8)
        self.buses = [f"ipc://{self.folder}/bus.sock"]
        self.session: Any = None

    def make_https_login(self) -> None:
        """A certificate that signs itself, and a password."""
        request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -subj /CN=backplane"
        files = "-addext subjectAltName=IP:127.0.0.1 -keyout server.key -out server.crt"
        subprocess.run(
            ["openssl", *request.split(), *files.split()],
            cwd=self.folder,
            check=True,
            capture_output=True,
        )
        hashed = subprocess.check_output(
            ["openssl", "passwd", "-6", "-stdin"], input=self.password, text=True
        )
        (self.folder / "passwords").write_text(f"{USER}:{hashed}")

    def curl_command(self, path: str) -> list[str]:
        login = ["--cacert", f"{self.folder}/server.crt", "-u", f"{USER}:{self.password}"]
        return [
            "curl",
            "-sS",
            "--noproxy",
            "127.0.0.1",
            *login,
            f"https://127.0.0.1:{self.https_port}{path}",
        ]

    def start_server(self) -> None:
        key = self.folder / "id_ed25519"
        subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key], check=True)
        (self.folder / "keys").mkdir()
        shutil.copy(f"{key}.pub", self.folder / "keys" / USER)
        self.make_https_login()
        flags = {
            "module": MODULE,
            "data-dir": self.folder / "data",
            "socket": self.folder / "netconf.sock",
            "ycontrol": self.buses[0],
            "port": self.port,
            "authorized-keys": self.folder / "keys",
            "restconf-port": self.https_port,
            "tls-cert": self.folder / "server.crt",
            "tls-key": self.folder / "server.key",
            "passwords": self.folder / "passwords",
            "superuser": USER,
        }
        command = [str(BIN / "backplaned"), *(f"--{k}={v}" for k, v in flags.items())]
        self.start("server", [*command, f"--superuser={getpass.getuser()}"])
        log = self.folder / "server.log"
        expect("the server is ready", lambda: "ready" in log.read_text(), True)
        host_key = (self.folder / "data/ssh_host_key.pub").read_text()
        (self.folder / "known_hosts").write_text(f"[127.0.0.1]:{self.port} {host_key}")
        self.session = manager.connect(
            host="127.0.0.1",
            port=self.port,
            username=USER,
            key_filename=str(key),
            hostkey_b64=host_key.split()[1],
            allow_agent=False,
            look_for_keys=False,
        )

    def read(self, subtree: str, leaf: str) -> list[str]:
        data = self.session.get(filter=("subtree", subtree)).data_ele
        return [element.text for element in data.iterfind(f".//{{*}}{leaf}")]

    def states(self) -> list[str]:
        return self.read('<subsystems xmlns="urn:backplane:subsystems"/>', "state")

    def programmed(self) -> list[str]:
        return self.read(chassis(), "applied-mtu")

    def commit_mtu(self, mtu: int) -> None:
        port = f"<port><name>eth0</name><mtu>{mtu}</mtu></port>"
        cards = "".join(f"<card><slot>{slot}</slot>{port}</card>" for slot in SLOTS)
        self.session.edit_config(target="candidate", config=f"<config>{chassis(cards)}</config>")
        self.session.commit()

    def watch_port(self) -> None:
        path = "/example-chassis:chassis/card[slot='2']/port/state/oper-status"
        request = f"""<establish-subscription xmlns="{IETF}subscribed-notifications"
            xmlns:yp="{IETF}yang-push" xmlns:ds="{IETF}datastores">
          <yp:datastore>ds:operational</yp:datastore>
          <yp:datastore-xpath-filter>{path}</yp:datastore-xpath-filter>
          <yp:on-change/>
        </establish-subscription>"""
        self.session.dispatch(to_ele(request))

    def next_status(self) -> object:
        update = self.session.take_notification(timeout=10)
        return update and update.notification_ele.findtext(".//{*}oper-status")

    def tour(self) -> None:
        print("\n1. Start the server and three line cards, and log in over SSH.")
        self.start_server()
        for slot in SLOTS:
            self.start_card(slot)
        expect("cards", self.states, ["in-sync"] * 3)

        print("\n2. Configure a port on every card, in one commit.")
        self.commit_mtu(2000)
        expect("MTU programmed on each card", self.programmed, ["2000"] * 3)

        print("\n3. Card 2 refuses the next commit in its last phase, so all cards go back.")
        fault = chassis(
            "<card><slot>2</slot><inject-fault><phase>commit</phase></inject-fault></card>"
        )
        self.session.dispatch(
            to_ele(f'<action xmlns="urn:ietf:params:xml:ns:yang:1">{fault}</action>')
        )
        try:
            self.commit_mtu(3000)
            sys.exit("FAILED: the commit was accepted")
        except RPCError as error:
            print(f"   ok: refused: {error.message}")
        self.session.discard_changes()
        expect("MTU in running", lambda: self.read(chassis(), "mtu"), ["2000"] * 3)
        expect("MTU programmed on each card", self.programmed, ["2000"] * 3)

        print("\n4. Kill card 3, and commit while it is down.")
        self.processes["card3"].kill()
        self.processes["card3"].wait()
        expect("cards", self.states, ["in-sync", "in-sync", "down"])
        self.commit_mtu(9000)
        expect("MTU programmed on the two live cards", self.programmed, ["9000"] * 2)

        print("\n5. Start card 3 again. It is replayed, and gets the commit that it missed.")
        self.start_card(3)
        expect("cards", self.states, ["in-sync"] * 3)
        expect("MTU programmed on each card", self.programmed, ["9000"] * 3)

        print("\n6. Change one port over RESTCONF, and read it back over NETCONF.")
        patch = ["-fX", "PATCH", "--json", json.dumps({"example-chassis:mtu": 4000})]
        subprocess.run(self.curl_command(f"{CHASSIS_URL}/card=2/port=eth0/mtu") + patch, check=True)
        expect("MTU programmed on each card", self.programmed, ["9000", "4000", "9000"])

        print("\n7. Subscribe to a port's status, and shut the port down.")
        self.watch_port()
        expect("the first update", self.next_status, "up")
        patch = ["-fX", "PATCH", "--json", json.dumps({"example-chassis:enabled": False})]
        subprocess.run(
            self.curl_command(f"{CHASSIS_URL}/card=2/port=eth0/enabled") + patch, check=True
        )
        expect("the change that card 2 published", self.next_status, "down")
        self.session.close_session()

    def explain(self) -> None:
        folder = self.folder
        print("NETCONF over SSH:")
        print(
            f"  ssh -i {folder}/id_ed25519 -o UserKnownHostsFile={folder}/known_hosts"
            f" -p {self.port} {USER}@127.0.0.1 -s netconf"
        )
        print(f"RESTCONF:\n  {shlex.join(self.curl_command(CHASSIS_URL))}")
        print(f"The status page, for user {USER} with password {self.password}:")
        print(f"  https://127.0.0.1:{self.https_port}/")
        print(f"The operator's shell:\n  {BIN}/backplane --socket {folder}/netconf.sock")
        print(f"Add a fourth card:\n  {shlex.join(self.card_command(4))}")


def main() -> None:
    parser = argparse.ArgumentParser(prog="deploy/demo", description=__doc__)
    parser.add_argument("--keep", action="store_true", help="leave the chassis running")
    parser.add_argument("--redundant", action="store_true", help="tour a pair of servers")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("stopped"))
    box = RedundantChassis() if options.redundant else Chassis()
    try:
        box.tour()
    except BaseException:
        for log in sorted(box.folder.glob("*.log")):
            print(f"--- {log.name}\n{log.read_text()}", file=sys.stderr)
        box.stop()
        raise
    if options.keep:
        print(f"\nThe chassis is still running, with its logs in {box.folder}.\n")
        box.explain()
        pids = " ".join(str(process.pid) for process in box.processes.values())
        print(f"Stop it:\n  kill {pids}; rm -r {box.folder}")
    else:
        box.stop()
        flags = "--redundant --keep" if options.redundant else "--keep"
        print(f"\nEvery step held. To look around yourself: deploy/demo {flags}")


if __name__ == "__main__":
    main()
