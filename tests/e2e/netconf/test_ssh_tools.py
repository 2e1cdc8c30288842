"""SSH as automation tools use it."""

import os
import socket
import subprocess
import threading

import paramiko
import pytest

from support.client import BASE, Client, hello
from support.https import PASSWORD
from support.lab import BIN, USER, free_port, run, ssh_flags, wait_for


@pytest.fixture
def ssh(lab):
    """The start of an ssh command line for the lab's server."""
    flags, lab.port, lab.key = ssh_flags(lab, USER)
    (lab.folder / "passwords").write_text("guest:" + run("openssl", "passwd", "-6", PASSWORD))
    lab.server(*flags, "--passwords", lab.folder / "passwords")
    options = (
        "BatchMode=yes StrictHostKeyChecking=no UserKnownHostsFile=/dev/null IdentityAgent=none"
    )
    command = ["ssh", "-q", "-F", "/dev/null", "-i", str(lab.key), "-p", str(lab.port)]
    return command + [f"-o{option}" for option in options.split()]


def test_a_client_that_asks_for_a_terminal_gets_netconf_and_no_echo(ssh):
    close = f'<rpc message-id="1" xmlns="{BASE}"><close-session/></rpc>'
    script = f'{hello("1.0").decode()}]]>]]>\n{close}]]>]]>\n'
    said = run(*ssh, "-tt", f"{USER}@127.0.0.1", "-s", "netconf", input=script)
    assert "<ok/>" in said and "close-session" not in said


def test_large_requests_may_be_sent_far_ahead_of_their_replies(lab, ssh):
    ours, theirs = socket.socketpair()
    command = [*ssh, "-caes128-gcm@openssh.com", f"{USER}@127.0.0.1", "-s", "netconf"]
    lab.processes["ssh"] = subprocess.Popen(command, stdin=theirs, stdout=theirs)
    theirs.close()
    ours.settimeout(60)
    client = Client(ours)
    lab.clients.append(client)
    # Each request costs the server more than it costs to send.
    request = client.framed(client.envelope("<get>" + "<!---->" * 40_000 + "</get>"))
    threading.Thread(target=lambda: ours.sendall(request * 200), daemon=True).start()
    assert all(b"<data>" in client.receive() for _ in range(200))


@pytest.mark.parametrize("password", [PASSWORD, "wrong"])
def test_keyboard_interactive_asks_for_the_password(lab, ssh, password):
    asked = []
    with paramiko.Transport(("127.0.0.1", lab.port)) as transport:
        transport.start_client()
        try:
            transport.auth_interactive("guest", lambda *form: asked.append(form[2]) or [password])
            transport.open_session().invoke_subsystem("netconf")
        except paramiko.AuthenticationException:
            assert 'wrong password for "guest"' in lab.log("server")
        assert asked == [[("Password: ", False)]]
        assert transport.is_authenticated() == (password == PASSWORD)


def test_the_log_says_why_a_handshake_failed(lab, ssh):
    run(*ssh, "-oKexAlgorithms=diffie-hellman-group1-sha1", "127.0.0.1", status=255)
    wait_for(lambda: "SSH handshake with 127.0.0.1 failed: kex error" in lab.log("server"))


def test_the_client_logs_in_with_an_rsa_key(lab, ssh):
    key = lab.folder / "id_rsa"
    run("ssh-keygen", "-q", "-t", "rsa", "-m", "PEM", "-N", "", "-f", key)
    (lab.folder / "keys" / USER).write_text((lab.folder / "id_rsa.pub").read_text())
    known = lab.folder / "known"
    known.write_text(f"[127.0.0.1]:{lab.port} " + (lab.data / "ssh_host_key.pub").read_text())
    address = ["--host", "127.0.0.1", "--port", lab.port, "--known-hosts", known]
    assert "CARD" in run(BIN / "backplane", *address, "--identity", key, "status")


@pytest.mark.parametrize(
    "recorded, words",
    [
        ("ed25519", "accepts no key"),
        ("ecdsa", "accepts no key"),
        ("other", "has changed"),
        ("rsa", "is not known"),
    ],
)
def test_a_host_with_several_keys_is_asked_for_the_one_that_is_known(lab, recorded, words):
    for name, kind in (("ed25519",) * 2, ("ecdsa",) * 2, ("rsa",) * 2, ("other", "ed25519")):
        run("ssh-keygen", "-q", "-t", kind, "-N", "", "-f", lab.folder / name)
    port = free_port()
    known = lab.folder / "known"
    known.write_text(f"[127.0.0.1]:{port} " + (lab.folder / f"{recorded}.pub").read_text())
    run("ssh-keygen", "-Hf", known)

    def serve(listener):
        transport = paramiko.Transport(listener.accept()[0])
        lab.clients.append(transport)
        transport.add_server_key(paramiko.ECDSAKey(filename=str(lab.folder / "ecdsa")))
        transport.add_server_key(paramiko.Ed25519Key(filename=str(lab.folder / "ed25519")))
        transport.start_server(threading.Event(), paramiko.ServerInterface())

    with socket.create_server(("127.0.0.1", port)) as listener:
        threading.Thread(target=serve, args=(listener,), daemon=True).start()
        address = ["--host", "127.0.0.1", "--port", port, "--known-hosts", known]
        environment = {**os.environ, "HOME": str(lab.folder), "SSH_AUTH_SOCK": ""}
        assert words in run(BIN / "backplane", *address, "status", status=3, env=environment)
