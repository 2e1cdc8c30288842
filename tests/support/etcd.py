"""Members of an etcd cluster, as processes of a Lab."""

import http.client
import json

from .lab import free_port, wait_for


def start_member(lab, name, peers, client_url, *flags):
    """`peers` has each member's URL for the others, by name."""
    command = [
        *("etcd", "--name", name, "--data-dir", lab.folder / f"{name}.data"),
        *("--listen-client-urls", client_url, "--advertise-client-urls", client_url),
        *("--listen-peer-urls", peers[name], "--initial-advertise-peer-urls", peers[name]),
        *("--initial-cluster", ",".join(f"{member}={url}" for member, url in peers.items())),
        *("--heartbeat-interval", 50, "--election-timeout", 500, "--pre-vote"),
        *("--logger", "zap", "--log-level", "warn", *flags),
    ]
    return lab.spawn(name, command)


class LoneEtcd:
    """A cluster of one on loopback, whose process is called etcd."""

    def __init__(self, lab, *flags, scheme="http"):
        self.lab, self.flags, self.port = lab, flags, free_port()
        self.url = f"{scheme}://127.0.0.1:{self.port}"
        self.peers = {"etcd": f"http://127.0.0.1:{free_port()}"}
        self.start()

    def start(self):
        start_member(self.lab, "etcd", self.peers, self.url, *self.flags)

    def wait(self):
        wait_for(self.is_healthy)

    def is_healthy(self):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=5)
        try:
            connection.request("GET", "/health")
            return json.load(connection.getresponse())["health"] == "true"
        except OSError:
            return False
        finally:
            connection.close()
