"""Certificates, and RESTCONF clients."""

import json
import socket
import ssl
from xml.sax.saxutils import escape

import requests
from lxml import etree

from .lab import USER, free_port, run

JSON = "application/yang-data+json"
XML = "application/yang-data+xml"
PASSWORD = "s3cret: é"


def certificate(folder, name, subject, signer=None, address="127.0.0.1"):
    """Writes NAME.pem, with the key in it, and returns its path."""
    file = folder / f"{name}.pem"
    signing = ["-CA", signer, "-addext", "basicConstraints=CA:FALSE"] if signer else []
    run(
        "openssl",
        "req",
        "-x509",
        "-newkey",
        "ec",
        "-pkeyopt",
        "ec_paramgen_curve:P-256",
        "-noenc",
        "-subj",
        subject,
        "-addext",
        f"subjectAltName=IP:{address}",
        "-keyout",
        folder / "new.key",
        "-out",
        file,
        *signing,
    )
    file.write_text(file.read_text() + (folder / "new.key").read_text())
    return file


class Https(requests.Session):
    """Starts a server with RESTCONF. It logs in with a certificate; `guest` has a password."""

    def __init__(self, lab, *flags, **options):
        super().__init__()
        self.lab, self.port = lab, free_port()
        self.origin = f"https://127.0.0.1:{self.port}"
        self.ca = certificate(lab.folder, "ca", "/CN=test CA")
        self.own = certificate(lab.folder, "server", "/CN=server", self.ca)
        self.cert = str(certificate(lab.folder, "client", f"/CN={USER}", self.ca))
        self.verify, self.trust_env = str(self.ca), False
        (lab.folder / "passwords").write_text("guest:" + run("openssl", "passwd", "-6", PASSWORD))
        self.flags = [
            "--restconf-port",
            self.port,
            "--tls-cert",
            self.own,
            "--tls-key",
            self.own,
            "--tls-client-ca",
            self.ca,
            "--passwords",
            lab.folder / "passwords",
            *flags,
        ]
        self.netconf = lab.server(*self.flags, **options)
        lab.clients.append(self)

    def guest(self, password=PASSWORD):
        session = requests.Session()
        session.verify, session.trust_env = self.verify, False
        session.auth = (b"guest", password.encode())
        self.lab.clients.append(session)
        return session

    def url(self, path):
        """A path without a leading slash is below /restconf/data."""
        return (
            path
            if path.startswith("https:")
            else self.origin + (path if path.startswith("/") else "/restconf/data/" + path)
        )

    def ask(self, method, path, status, body=None, **headers):
        """A dict is sent as JSON and a string as XML. Header names have _ for -."""
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        if body is not None:
            headers.setdefault("Content-Type", JSON if isinstance(body, dict) else XML)
        data = json.dumps(body) if isinstance(body, dict) else body
        response = self.request(
            method,
            self.url(path),
            data=data.encode() if isinstance(data, str) else data,
            headers=headers,
            timeout=60,
        )
        assert response.status_code == status, response.text
        assert response.headers["Cache-Control"] == "no-cache" and "Date" in response.headers
        return response

    def read(self, path):
        response = self.ask("GET", path, 200)
        assert response.headers["Content-Type"] == JSON
        return response.json()

    def read_xml(self, path):
        response = self.ask("GET", path, 200, Accept=XML)
        assert response.headers["Content-Type"] == XML
        return etree.fromstring(response.content)

    def error(self, method, path, status, body=None, **headers):
        """The first error of a refusal."""
        return self.ask(method, path, status, body, Accept=JSON, **headers).json()[
            "ietf-restconf:errors"
        ]["error"][0]

    def curl(self, path, *flags):
        """The last status, all the headers, and the body."""
        head = self.lab.folder / "head"
        body = run(
            "curl",
            "-sS",
            "--noproxy",
            "*",
            "--cacert",
            self.ca,
            "--cert",
            self.cert,
            "-D",
            head,
            *flags,
            self.url(path),
        )
        lines = head.read_text().splitlines()
        return (
            int([line for line in lines if line.startswith("HTTP/")][-1].split()[1]),
            "\n".join(lines),
            body,
        )

    def connect(self, port=None, cert=None):
        """A TLS socket."""
        context = ssl.create_default_context(cafile=self.ca)
        if cert is not False:
            context.load_cert_chain(cert or self.cert)
        plain = socket.create_connection(("127.0.0.1", port or self.port), timeout=60)
        self.lab.clients.append(context.wrap_socket(plain, server_hostname="127.0.0.1"))
        return self.lab.clients[-1]

    def raw(self, data):
        """All that the server says to these bytes before it closes the connection."""
        connection = self.connect()
        connection.sendall(data)
        received = b""
        while more := connection.recv(65536):
            received += more
            if b"Connection: close" in received and received.endswith(b"}\n"):
                break
        return received.decode()

    def events(self, path, **parameters):
        """Subscribes, and returns an iterator over each event's data."""
        response = self.get(
            self.url(path),
            params=parameters,
            headers={"Accept": "text/event-stream"},
            stream=True,
            timeout=60,
        )
        assert (response.status_code, response.headers["Content-Type"]) == (
            200,
            "text/event-stream",
        )
        self.lab.clients.append(response)

        def parse(lines):
            data = []
            for line in lines:
                if line.startswith(b"data: "):
                    data.append(line[6:].decode())
                elif data:
                    yield "\n".join(data)
                    data = []

        return parse(response.iter_lines(None))


def as_xml(name, value):
    """RFC 7951 data of the module gallery, as XML."""
    if isinstance(value, list):
        return "".join(as_xml(name, item) for item in value)
    module, _, name = name.rpartition(":")
    spaces = {"": "", "gallery": "urn:test:gallery"}
    space = spaces.get(module, "urn:ietf:params:xml:ns:yang:" + module)
    inner = (
        "".join(as_xml(*member) for member in value.items())
        if isinstance(value, dict)
        else escape(str(value))
    )
    return f"<{name} xmlns='{space}'>{inner}</{name}>" if space else f"<{name}>{inner}</{name}>"
