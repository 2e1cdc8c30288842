"""Starts Debian's netconfd on example-chassis, and talks straight to its socket."""

import contextlib
import re
import socket

from support.client import Client
from support.lab import CHASSIS, USER, wait_for


def without_actions(text):
    """netconfd cannot load the model's actions."""
    return re.sub(r"\n( +)action .*?\n\1}", "", text, flags=re.DOTALL)


def greeting(lab):
    """What its SSH relay says first. Using it directly leaves the relay's delay out."""
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(lab.folder / "relay"))
        listener.listen()
        listener.settimeout(10)
        command = ["/usr/sbin/netconf-subsystem", f"--ncxserver-sockname=830@{lab.folder}/relay"]
        lab.spawn("relay", command, {"USER": USER, "SSH_CONNECTION": "127.0.0.1 1 127.0.0.1 830"})
        with listener.accept()[0] as relay:
            return relay.makefile("rb").read()


def start(lab):
    module = lab.folder / CHASSIS.name
    module.write_text(without_actions(CHASSIS.read_text()))
    flags = [
        f"--module={module}",
        "--target=running",
        "--no-startup",
        "--with-startup=true",
        f"--superuser={USER}",
        f"--ncxserver-sockname={lab.socket}",
    ]
    lab.spawn("server", ["/usr/sbin/netconfd", *flags], {"HOME": str(lab.folder)})
    connection = socket.socket(socket.AF_UNIX)

    def connected():
        with contextlib.suppress(OSError):
            connection.connect(str(lab.socket))
            return True

    wait_for(connected, seconds=10)
    connection.settimeout(120)
    connection.sendall(greeting(lab))
    return Client(connection)
