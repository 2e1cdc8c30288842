"""Logins, what real clients send, limits, and NETCONF over TLS."""

import json
import random
import re
import shutil
import signal
import socket
import ssl
import time

import pytest
import requests

from support.chassis import set_mtu
from support.client import Client, values
from support.https import JSON, PASSWORD, XML, Https, certificate
from support.lab import USER, free_port, wait_for

NAME = "example-chassis:chassis/name"
PUT = f"PUT /restconf/data/{NAME} HTTP/1.1\r\nHost: x\r\nContent-Type: {JSON}\r\n"


def test_nobody_is_served_without_a_login(lab):
    web = Https(lab)
    anonymous = web.guest()
    anonymous.auth = None
    for path in ("/", "/metrics", "/.well-known/host-meta", "/restconf/data", "/streams/NETCONF"):
        answer = anonymous.get(web.url(path))
        assert answer.status_code == 401 and answer.headers["WWW-Authenticate"].startswith("Basic")
        assert answer.json()["ietf-restconf:errors"]["error"][0]["error-tag"] == "access-denied"
    guest = web.guest()
    assert guest.get(web.url("/restconf")).status_code == 200
    assert guest.get(web.url("/restconf"), auth=("guest", "wrong")).status_code == 401
    anonymous.cert = str(certificate(lab.folder, "stranger", f"/CN={USER}"))
    anonymous.close()
    with pytest.raises(requests.ConnectionError):
        anonymous.get(web.url("/restconf"))
    wait_for(lambda: "its certificate: self-signed" in lab.log("server"))
    with socket.create_connection(("127.0.0.1", web.port)) as plain:
        plain.sendall(b"GET /restconf HTTP/1.1\r\nHost: x\r\n\r\n")
        assert re.match(rb"(?s)HTTP/1.1 400.*Length: 38\r\n\r\n.{38}$", plain.recv(1000))


def test_each_wrong_password_doubles_the_wait_of_the_next_attempt(lab):
    web = Https(lab)
    start = time.monotonic()
    for password, status in (("one", 401), ("two", 401), (PASSWORD, 200)):
        assert web.guest(password).get(web.url("/restconf")).status_code == status
    # A lower bound, so a slow machine cannot fail it.
    assert time.monotonic() - start >= 0.5 + 1


def test_a_page_of_another_site_cannot_write(lab):
    web = Https(lab)
    web.ask(
        "POST",
        "/restconf/operations/backplane-server:shutdown",
        403,
        Origin="https://other.example",
    )
    web.ask("PUT", NAME, 201, {"example-chassis:name": "a"}, Origin=web.origin)


@pytest.mark.parametrize(
    "kind, body",
    [
        ("application/json", b'{"example-chassis:name":"\\u00e9\\ud83d\\ude00"}'),
        (
            'Application/YANG-Data+JSON; charset="UTF-8"',
            '\ufeff{"example-chassis:name":"é😀"}'.encode(),
        ),
        (
            "application/xml;charset=utf-8",
            '\ufeff<name xmlns="urn:example:chassis">é😀</name>'.encode(),
        ),
        ("application/json; charset=ISO-8859-1", b'{"example-chassis:name":"\xe9\\ud83d\\ude00"}'),
        (XML, '<name xmlns="urn:example:chassis">é😀</name>'.encode("utf-16")),
    ],
)
def test_what_real_clients_send_is_taken(lab, kind, body):
    web = Https(lab)
    (lab.folder / "body").write_bytes(body)
    status, head, _ = web.curl(
        NAME,
        "-T",
        lab.folder / "body",
        "-H",
        f"Content-Type: {kind}",
        "-H",
        "Expect: 100-continue",
        "-H",
        "Transfer-Encoding: chunked",
    )
    assert status == 201 and head.startswith("HTTP/1.1 100")
    assert web.read(NAME) == {"example-chassis:name": "é😀"}


def test_media_types_are_negotiated(lab):
    web = Https(lab)
    for accept, chosen in [
        (None, JSON),
        ("*/*", JSON),
        ("application/xml", XML),
        (f"{JSON};q=0.5, {XML}", XML),
        (f"*/*, {JSON};q=0", XML),
        (f"{XML}, */*", XML),
    ]:
        assert web.ask("GET", "/restconf", 200, Accept=accept).headers["Content-Type"] == chosen
    web.ask("GET", "/restconf", 406, Accept="text/html")
    web.ask("PUT", NAME, 415, "x", Content_Type="text/plain")
    web.ask("PUT", NAME, 415, "x", Content_Encoding="gzip")
    assert web.ask("PUT", NAME, 400, "<name").headers["Content-Type"] == XML
    error = web.error("PUT", NAME, 400, '{\n"example-chassis:name": tru }', Content_Type=JSON)
    assert error["error-tag"] == "malformed-message"
    assert re.search("line 2, column 28.*invalid literal", error["error-message"])


def test_requests_share_a_connection_and_may_be_sent_ahead(lab):
    web = Https(lab)
    body = '{"example-chassis:name":"a"}'
    get = f"%s /restconf/data/{NAME} HTTP/1.1\r\nHost: x\r\n%s\r\n"
    said = web.raw(
        (
            f"{PUT}Content-Length: {len(body)}\r\n\r\n{body}\r\n"
            + get % ("HEAD", "") * 500
            + get % ("GET", "Connection: close\r\n")
        ).encode()
    )
    assert re.findall(r"HTTP/1.1 (\d+)", said) == ["201"] + ["200"] * 501
    assert said.count(body) == 1


def test_large_bodies_pass_both_ways(lab):
    web = Https(lab)
    ports = [{"name": f"p{n}", "description": "x" * 500} for n in range(10_000)]
    card = {"example-chassis:card": [{"slot": 1, "port": ports}]}
    web.ask("PUT", "example-chassis:chassis/card=1", 201, card)
    assert web.read("example-chassis:chassis/card=1") == card


@pytest.mark.parametrize(
    "request_text, status, words",
    [
        (PUT + "Content-Length: 99999\r\nExpect: 100-continue\r\n\r\n", 413, "--max-message-size"),
        (
            PUT + "Transfer-Encoding: chunked\r\n\r\n" + ("400\r\n" + "x" * 1024 + "\r\n") * 9,
            413,
            "--max-message-size",
        ),
        (PUT + "Transfer-Encoding: chunked\r\n\r\n1;" + "x" * 70000, 431, "32768 bytes"),
        (PUT + "X: " + "x" * 70000, 431, "32768 bytes"),
        ("GET /" + "x" * 70000, 414, "32768 bytes"),
        (PUT + "Content-Length: 9\r\n\r\n{", 408, "--request-timeout"),
        ("GET /restconf HT", 408, "--request-timeout"),
        (PUT + "Content-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n", 400, "malformed HTTP"),
        (PUT + "Transfer-Encoding: gzip\r\n\r\n", 501, "Connection: close"),
        ("GET /restconf HTTP/1.1\r\nConnection: close\r\n\r\n", 400, "Host"),
        ("GET /restconf/data/a%zz HTTP/1.0\r\n\r\n", 400, "two hex digits"),
        ("\x00\x01\r\n\r\n", 400, "malformed HTTP"),
        (PUT + "Connection: close\r\nContent-Length: 1000\r\n\r\n" + '{"a":' * 200, 413, "nested"),
    ],
    ids=range(13),
)
def test_a_request_past_a_limit_gets_a_clear_status(lab, request_text, status, words):
    web = Https(
        lab, "--max-message-size", "8KiB", "--request-timeout", "1" if status == 408 else "60"
    )
    said = web.raw(request_text.encode())
    assert said.startswith(f"HTTP/1.1 {status} ") and words in said
    web.ask("GET", "/restconf", 200)


def test_connections_are_limited_and_idle_ones_closed(lab):
    web = Https(lab, "--max-sessions", "2")
    held = [web.events("/streams/NETCONF/json") for _ in range(2)]
    assert "--max-sessions" in web.error("GET", "/restconf", 503)["error-message"]
    web.netconf.edit(set_mtu(2000, 1))
    assert all("netconf-config-change" in next(events) for events in held)
    lab.kill("server")
    lab.server(*web.flags, "--request-timeout", "0.1")
    assert web.raw(b"") == ""


def test_mangled_requests_never_end_the_server(lab):
    web = Https(lab)
    seeded = random.Random(8040)
    edit = {
        "edit-id": "1",
        "operation": "insert",
        "target": "/card=1/port=a/filter=x",
        "where": "first",
        "value": {"filter": ["x"]},
    }
    bodies = [
        json.dumps({"ietf-yang-patch:yang-patch": {"patch-id": "p", "edit": [edit]}}),
        '{"example-chassis:card":[{"slot":1,"port":[{"name":"a"}]}]}',
    ]
    steps = [
        "card=1",
        "card",
        "port=a",
        "port=",
        "filter=x",
        "slot",
        "state",
        "inject-fault",
        "",
        "=",
        ":",
        "%00",
    ]
    queries = [
        "",
        "",
        "fields=card(port/name;slot)",
        "depth=2",
        "insert=after&point=/example-chassis:chassis/card=1",
    ]

    def mangle(text):
        at = seeded.randrange(len(text) + 1)
        return (
            text
            if seeded.random() < 0.6
            else text[:at]
            + seeded.choice(["", "/", "(", "[]", "{}", "null"])
            + text[at + seeded.randrange(4) :]
        )

    for _ in range(1500):
        path = "/".join(["example-chassis:chassis", *seeded.choices(steps, k=seeded.randrange(4))])
        kind = seeded.randrange(2)
        answer = web.request(
            seeded.choice(["GET", "PUT", "POST", "PATCH", "DELETE"]),
            web.url(f"{path}?{mangle(seeded.choice(queries))}"),
            data=mangle(bodies[kind]),
            headers={"Content-Type": ["application/yang-patch+json", JSON][kind]},
        )
        assert answer.status_code != 500 and (not answer.content or answer.json())


def test_certificates_are_checked_at_start_and_read_again_on_sighup(lab):
    web = Https(lab)
    shutil.copy(certificate(lab.folder, "next", "/CN=renewed", web.ca), web.own)
    lab.processes["server"].send_signal(signal.SIGHUP)
    wait_for(lambda: web.connect().getpeercert()["subject"], ((("commonName", "renewed"),),))
    lab.kill("server")
    assert "is not the certificate's PEM key" in lab.failed_server(*web.flags, "--tls-key", web.ca)
    assert "No such file" in lab.failed_server(*web.flags, "--tls-cert", "nowhere")
    assert "need --tls-cert" in lab.failed_server("--restconf-port", web.port)


def test_netconf_over_tls_takes_its_user_from_the_certificate(lab):
    port = free_port()
    web = Https(lab, "--tls-port", port)
    client = Client(web.connect(port))
    client.edit(set_mtu(2000, *range(3000)))
    state = client.get()
    assert len(values(state, "mtu")) == 3000
    assert values(state, "session/transport")[-1].endswith("netconf-tls")
    assert values(state, "session/username")[-1] == USER
    client.rpc("<close-session/>")
    assert client.socket.recv(1) == b""
    for cert in (False, certificate(lab.folder, "nameless", "/O=none", web.ca)):
        with pytest.raises((ConnectionError, ssl.SSLError)):
            Client(web.connect(port, cert))
