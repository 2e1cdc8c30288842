"""Certificates are replaced while the server runs, and seldom in one step."""

import socket
import ssl

from support.gnmi import Gnmi, serve
from support.https import certificate
from support.lab import wait_for

KEPT = "gNMI keeps its last certificates"
KEY = "-----BEGIN PRIVATE KEY-----"


def test_the_last_good_pair_serves_until_a_new_one_is_whole(lab):
    first = serve(lab)
    https = first.https

    def served():
        """The certificate that a new connection gets, which must also take a call."""
        assert Gnmi(https, first.port).call("Capabilities", "Capability").gNMI_version
        context = ssl.create_default_context(cafile=https.ca)
        context.set_alpn_protocols(["h2"])
        with socket.create_connection(("127.0.0.1", first.port), timeout=60) as plain:
            with context.wrap_socket(plain, server_hostname="127.0.0.1") as connection:
                return connection.getpeercert()["subject"][0][0][1]

    old = https.own.read_text()
    new = certificate(lab.folder, "renewed", "/CN=renewed", https.ca).read_text()
    with_old_key = new[: new.index(KEY)] + old[old.index(KEY):]
    for warnings, content in enumerate(["", with_old_key], 1):
        https.own.write_text(content)
        wait_for(lambda: lab.log("server").count(KEPT) >= warnings)
        assert served() == "server"
    https.own.write_text(new)
    wait_for(served, "renewed")


def test_gnmi_serves_without_a_client_ca(lab):
    client = serve(lab)
    flags = client.https.flags
    at = flags.index("--tls-client-ca")
    lab.stop("server")
    lab.server(*flags[:at], *flags[at + 2:])
    assert client.guest().call("Capabilities", "Capability").gNMI_version
