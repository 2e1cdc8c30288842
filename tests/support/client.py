"""A small NETCONF client on a stream socket, for tests that need control of every byte."""

import collections
import re
import socket

from lxml import etree

BASE = "urn:ietf:params:xml:ns:netconf:base:1.0"
YANG = "urn:ietf:params:xml:ns:yang:1"
EVENTS = "urn:ietf:params:xml:ns:netconf:notification:1.0"
PARSER = etree.XMLParser(huge_tree=True)


def find_all(tree, path):
    """The elements that end a path of local names, such as 'port/name'."""
    return tree.findall(".//" + "/".join("{*}" + name for name in path.split("/")))


def values(tree, path):
    return [element.text or "" for element in find_all(tree, path)]


class RpcError(Exception):
    """The first rpc-error of a reply; `errors` has them all."""

    def __init__(self, reply):
        self.errors = reply.findall("{*}rpc-error")
        self.element = self.errors[0]
        self.tag, self.app_tag, self.path, self.message = (
            self.element.findtext("{*}error-" + name)
            for name in ("tag", "app-tag", "path", "message")
        )
        super().__init__(f"{self.tag}: {self.message}")


def hello(*versions, more=()):
    offers = "".join(f"<capability>urn:ietf:params:netconf:base:{v}</capability>" for v in versions)
    offers += "".join(f"<capability>{capability}</capability>" for capability in more)
    return f'<hello xmlns="{BASE}"><capabilities>{offers}</capabilities></hello>'.encode()


class Client:
    def __init__(self, connection, chunked=True, greet=True, offers=()):
        self.socket = connection
        self.unread = bytearray()
        self.events = collections.deque()
        self.count = 0
        self.chunked = False
        greeting = etree.fromstring(self.receive())
        self.capabilities = values(greeting, "capability")
        self.id = greeting.findtext("{*}session-id")
        if greet:
            self.send(hello("1.0", "1.1", more=offers) if chunked else hello("1.0"))
            self.chunked = chunked

    @classmethod
    def unix(cls, path, timeout=60, **options):
        connection = socket.socket(socket.AF_UNIX)
        connection.settimeout(timeout)
        try:
            connection.connect(str(path))
            return cls(connection, **options)
        except OSError:
            connection.close()
            raise

    def close(self):
        self.socket.close()

    def framed(self, message):
        data = message.encode() if isinstance(message, str) else message
        return b"\n#%d\n%s\n##\n" % (len(data), data) if self.chunked else data + b"]]>]]>"

    def send(self, message):
        self.socket.sendall(self.framed(message))

    def _fill(self):
        more = self.socket.recv(1 << 20)
        if not more:
            raise ConnectionError("the server closed the session")
        self.unread += more

    def _take(self, size):
        while len(self.unread) < size:
            self._fill()
        taken = bytes(self.unread[:size])
        del self.unread[:size]
        return taken

    def receive(self):
        """The next message, as bytes."""
        if not self.chunked:
            searched = 0
            while (end := self.unread.find(b"]]>]]>", searched)) < 0:
                searched = max(0, len(self.unread) - 5)
                self._fill()
            return self._take(end + 6)[:-6]
        parts = []
        while True:
            while not (header := re.match(rb"\n#(#|\d+)\n", bytes(self.unread[:14]))):
                self._fill()
            self._take(header.end())
            if header[1] == b"#":
                return b"".join(parts)
            parts.append(self._take(int(header[1])))

    def envelope(self, operation):
        self.count += 1
        return (
            f'<rpc xmlns="{BASE}" xmlns:nc="{BASE}" xmlns:yang="{YANG}"'
            f' message-id="{self.count}">{operation}</rpc>'
        )

    def start(self, operation):
        """Sends a request without waiting; reply() collects its answer."""
        self.send(self.envelope(operation))

    def reply(self):
        while (message := etree.fromstring(self.receive(), PARSER)).tag.endswith("}notification"):
            self.events.append(message)
        if message.find("{*}rpc-error") is not None:
            raise RpcError(message)
        return message

    def rpc(self, operation):
        self.start(operation)
        return self.reply()

    def edit(self, config, target="running", options=""):
        return self.rpc(edit_config(config, target, options))

    def get_config(self, subtree=None, source="running", options=""):
        return self.rpc(
            f"<get-config><source><{source}/></source>{filtered(subtree)}{options}</get-config>"
        )[0]

    def get(self, subtree=None, options=""):
        return self.rpc(f"<get>{filtered(subtree)}{options}</get>")[0]

    def action(self, content):
        return self.rpc(f'<action xmlns="{YANG}">{content}</action>')

    def subscribe(self, parameters=""):
        self.rpc(f'<create-subscription xmlns="{EVENTS}">{parameters}</create-subscription>')

    def event(self, name=None):
        """The content of the next notification, skipping those not called `name`."""
        while True:
            message = (
                self.events.popleft() if self.events else etree.fromstring(self.receive(), PARSER)
            )
            if name in (None, etree.QName(message[-1]).localname):
                return message[-1]


def filtered(subtree):
    return "" if subtree is None else f'<filter type="subtree">{subtree}</filter>'


def edit_config(config, target="running", options=""):
    return (
        f"<edit-config><target><{target}/></target>{options}<config>{config}</config></edit-config>"
    )
