"""Real clients, each with no schemas of its own, and the ways to log in."""

import os
import socket
import subprocess
from pathlib import Path

import paramiko
import pytest
from ncclient.transport.errors import AuthenticationError

from support.chassis import chassis
from support.client import BASE, Client, edit_config, hello, values
from support.lab import BIN, USER, ncclient, ssh_flags, wait_for

CONFIG = chassis("<name>via-client</name>")
STEPS = [
    edit_config(CONFIG, "candidate"),
    "<commit/>",
    "<get-config><source><running/></source></get-config>",
]
SCRIPT = (
    hello("1.0").decode()
    + "]]>]]>"
    + "".join(f'<rpc xmlns="{BASE}" message-id="1">{step}</rpc>]]>]]>' for step in STEPS)
)


@pytest.fixture
def ssh(lab):
    flags, port, key = ssh_flags(lab, USER)
    lab.server(*flags)
    return port, key


def run(lab, *command, **options):
    result = subprocess.run(
        [str(word) for word in command],
        capture_output=True,
        text=True,
        timeout=120,
        cwd=lab.folder,
        env={**os.environ, "HOME": str(lab.folder)},
        **options,
    )
    assert values(lab.admin.get_config(), "name") == ["via-client"], (
        result.stdout + result.stderr
    )[-3000:]
    return result.stdout


def test_plain_ssh(lab, ssh):
    port, key = ssh
    known = lab.folder / "known_hosts"
    known.write_text(f"[127.0.0.1]:{port} " + (lab.data / "ssh_host_key.pub").read_text())
    command = [
        "ssh",
        "-F",
        "none",
        "-i",
        key,
        "-o",
        f"UserKnownHostsFile={known}",
        "-p",
        port,
        f"{USER}@127.0.0.1",
        "-s",
        "netconf",
    ]
    assert "<name>via-client</name>" in run(lab, *command, input=SCRIPT)


def test_the_relay_for_sshd(lab, ssh):
    assert "<name>via-client</name>" in run(
        lab, BIN / "backplane", "netconf-subsystem", "--socket", lab.socket, input=SCRIPT
    )


def test_libnetconf2(lab, ssh):
    program = lab.folder / "client"
    subprocess.run(
        [
            "gcc",
            Path(__file__).with_name("libnetconf2_client.c"),
            "-o",
            program,
            "-lnetconf2",
            "-lyang",
        ],
        check=True,
    )
    assert "<name>via-client</name>" in run(lab, program, ssh[0], USER, ssh[1], CONFIG)


def test_yangcli(lab, ssh):
    port, key = ssh
    (lab.folder / "script").write_text(
        "merge /chassis/name --value=via-client\ncommit\nsget-config /chassis --source=running\n"
    )
    output = run(
        lab,
        "yangcli",
        "--server=127.0.0.1",
        f"--ncport={port}",
        f"--user={USER}",
        f"--private-key={key}",
        f"--public-key={key}.pub",
        "--batch-mode",
        f"--run-script={lab.folder}/script",
        stdin=subprocess.DEVNULL,
    )
    assert "name via-client" in output or "<name>via-client" in output, output[-3000:]


def test_passwords_and_keys_admit_only_their_user(lab):
    flags, port, key = ssh_flags(lab, USER)
    digest = subprocess.run(
        ["openssl", "passwd", "-6", "sésame"], capture_output=True, text=True
    ).stdout
    (lab.folder / "passwords").write_text(f"guest:{digest}")
    lab.server(*flags, "--passwords", lab.folder / "passwords")
    for wrong in (
        {"user": "guest", "password": "guess"},
        {"user": "guest", "key": key},
        {"user": f"../keys/{USER}", "key": key},
    ):
        with pytest.raises(AuthenticationError):
            ncclient(lab, port, **wrong)
    with ncclient(lab, port, user="guest", password="sésame") as session:
        assert "guest" in values(session.get().data_ele, "session/username")


def test_call_home_with_several_channels(lab):
    flags, _, key = ssh_flags(lab, USER)
    with socket.create_server(("127.0.0.1", 0)) as home:
        home.settimeout(60)
        admin = lab.server(*flags, "--call-home", f"127.0.0.1:{home.getsockname()[1]}")
        connection = home.accept()[0]
    with paramiko.Transport(connection) as transport:
        transport.connect(username=USER, pkey=paramiko.Ed25519Key(filename=str(key)))
        channels = [transport.open_session() for _ in range(3)]
        for channel in channels:
            channel.settimeout(60)
            channel.invoke_subsystem("netconf")
        first, second, third = (Client(channel) for channel in channels)
        first.edit(
            chassis(f"<card><slot>1</slot><description>{'d' * 5_000_000}</description></card>")
        )
        first.close()
        assert len(values(second.get_config(), "description")[0]) == 5_000_000
        third.rpc("<lock><target><running/></target></lock>")
    wait_for(lambda: values(admin.get(), "locked-by-session"), [])
