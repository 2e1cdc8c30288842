"""XML and paths for tests/models/zones.yang."""

from .lab import MODELS

ZONES = MODELS / "zones.yang"
NS = 'xmlns="urn:test:zones"'
NET = "/zones:net"
ZONE = NET + "/zone"
RULE = ZONE + "/rule"
DELETE = 'nc:operation="delete"'
REPLACE = 'nc:operation="replace"'


def net(*content):
    return f'<net {NS}>{"".join(content)}</net>'


def zone(name, *content, attributes=""):
    return f'<zone {attributes}><id>{name}</id>{"".join(content)}</zone>'


def rule(name, *content, attributes=""):
    return f'<rule {attributes}><name>{name}</name>{"".join(content)}</rule>'


def at(name):
    return f"{ZONE}[id='{name}']"
