"""A gNMI client, on the project's own rendition of the messages."""

import contextlib
import functools
import importlib
import json
import os
import re
import sys
import tempfile
from queue import SimpleQueue

import pytest

from .https import Https
from .lab import ROOT, free_port, run

os.environ["GRPC_ENABLE_FORK_SUPPORT"] = "0"
grpc = importlib.import_module("grpc")
PASSWORD = "plain words"


@functools.cache
def messages():
    source = ROOT / "server" / "gnmi"
    with tempfile.TemporaryDirectory() as folder:
        run("protoc", f"-I{source}", f"--python_out={folder}", *source.glob("*.proto"))
        sys.path.append(folder)
        return importlib.import_module("gnmi_pb2")


def path(text, **fields):
    elements = [
        {"name": name, "key": dict(re.findall(r"\[([^=]+)=([^]]*)]", keys))}
        for name, keys in re.findall(r"/([^/[]+)((?:\[[^]]*])*)", text)
    ]
    return {"elem": elements, **fields}


def text_of(*paths):
    return "".join(
        f"/{element.name}" + "".join(f"[{k}={v}]" for k, v in sorted(element.key.items()))
        for part in paths
        for element in part.elem
    )


def value_of(value):
    kind = value.WhichOneof("value")
    if kind == "leaflist_val":
        return [value_of(element) for element in value.leaflist_val.element]
    return json.loads(getattr(value, kind)) if kind.startswith("json") else getattr(value, kind)


def changes_in(notification):
    """By path. A delete is None."""
    prefix = notification.prefix
    deletes = {text_of(prefix, gone): None for gone in notification.delete}
    return deletes | {text_of(prefix, u.path): value_of(u.val) for u in notification.update}


def update(where, value):
    """A dict with a field of TypedValue is sent as it is, and all else as JSON."""
    is_typed = isinstance(value, dict) and any(name.endswith("_val") for name in value)
    return {
        "path": path(where) if isinstance(where, str) else where,
        "val": value if is_typed else {"json_val": json.dumps(value).encode()},
    }


@contextlib.contextmanager
def status(code, *words):
    with pytest.raises(grpc.RpcError) as caught:
        yield
    details = caught.value.details()
    assert caught.value.code().name == code and all(word in details for word in words), details


def serve(lab, *flags, **options):
    """Starts a server with gNMI and RESTCONF, and returns a client with a certificate."""
    port = free_port()
    https = Https(lab, "--gnmi-port", port, *flags, **options)
    (lab.folder / "passwords").write_text("guest:" + run("openssl", "passwd", "-6", PASSWORD))
    return Gnmi(https, port)


class Gnmi:
    def __init__(self, https, port, metadata=None):
        self.https, self.port, self.metadata = https, port, metadata
        own = open(https.cert, "rb").read() if metadata is None else None
        self.channel = grpc.secure_channel(
            f"127.0.0.1:{port}",
            grpc.ssl_channel_credentials(https.ca.read_bytes(), own, own),
            [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)],
        )
        https.lab.clients.append(self.channel)

    def guest(self, password=PASSWORD):
        return Gnmi(self.https, self.port, [("username", "guest"), ("password", password)])

    def call(self, method, kind=None, **fields):
        request, response = (
            getattr(messages(), (kind or method) + end) for end in ("Request", "Response")
        )
        stub = self.channel.unary_unary(
            "/gnmi.gNMI/" + method, request.SerializeToString, response.FromString
        )
        return stub(request(**fields), timeout=60, metadata=self.metadata)

    def get(self, *paths, **fields):
        paths = [path(one) if isinstance(one, str) else one for one in paths]
        notifications = self.call("Get", path=paths, **fields).notification
        assert len(notifications) == len(paths)
        return {key: value for one in notifications for key, value in changes_in(one).items()}

    def set(self, update_=None, replace=None, delete=(), **fields):
        return self.call(
            "Set",
            update=[update(*item) for item in (update_ or {}).items()],
            replace=[update(*item) for item in (replace or {}).items()],
            delete=[path(one) for one in delete],
            **fields,
        )

    def subscribe(self, *paths, each=None, extension=(), **fields):
        entries = [{"path": path(one), **(each or {"mode": "ON_CHANGE"})} for one in paths]
        fields = {"encoding": "PROTO", "subscription": entries, **fields}
        return Stream(self, subscribe=fields, extension=extension)


class Stream:
    """`held` is what a collector would have."""

    def __init__(self, client, **first):
        self.requests, self.held = SimpleQueue(), {}
        self.send(**first)
        stub = client.channel.stream_stream("/gnmi.gNMI/Subscribe")
        self.call = stub(iter(self.requests.get, None), timeout=300, metadata=client.metadata)
        self.call.add_done_callback(lambda _: self.requests.put(None))

    def send(self, **fields):
        self.requests.put(messages().SubscribeRequest(**fields).SerializeToString())

    def next(self):
        """The changes of one notification, or None for sync_response."""
        self.last = messages().SubscribeResponse.FromString(next(self.call))
        if self.last.sync_response:
            return None
        changes = changes_in(self.last.update)
        for where, value in changes.items():
            if value is None:
                self.held = {
                    k: v for k, v in self.held.items() if not f"{k}/".startswith(where + "/")
                }
            else:
                self.held[where] = value
        return changes

    def sync(self):
        while self.next() is not None:
            pass
        return dict(self.held)

    def until(self, where, value):
        while self.held.get(where) != value:
            self.next()
