"""Each shape gives its modules, a configuration of n entries, and its i-th small edit."""

from support.lab import MODELS
from support.wrapped import DELETE, acl, binding, inside as wrapped, link, links, unit

OURS = [MODELS / "shapes.yang"]
IETF = ["ietf-interfaces", "ietf-ip", "iana-if-type", "ietf-routing", "ietf-ipv4-unicast-routing"]
NS = 'xmlns="urn:test:shapes"'
YANG = "urn:ietf:params:xml:ns:yang:"


def entry(name, number, label, attributes=""):
    return f"<{name} {attributes}><id>{number}</id><label>{label}</label></{name}>"


def entries(name, numbers, attributes=""):
    return "".join(entry(name, n, f"on{n}", attributes) for n in numbers)


def inside(container, content):
    return f"<{container} {NS}>{content}</{container}>"


def labelled(n):
    return inside(
        "labelled", entries("target", range(n // 2 + 500)) + entries("user", range(n // 2))
    )


def routed(numbers):
    kind = "<type>iana-if-type:ethernetCsmacd</type>"
    interfaces = "".join(f"<interface><name>e{n}</name>{kind}</interface>" for n in numbers)
    routes = "".join(
        f"<route><destination-prefix>10.{n >> 16}.{n >> 8 & 255}.{n & 255}/32</destination-prefix>"
        f"<next-hop><outgoing-interface>e{n}</outgoing-interface></next-hop></route>"
        for n in numbers
    )
    return (
        f'<interfaces xmlns="{YANG}ietf-interfaces">{interfaces}</interfaces>'
        f'<routing xmlns="{YANG}ietf-routing"><control-plane-protocols><control-plane-protocol>'
        "<type>static</type><name>s</name><static-routes>"
        f'<ipv4 xmlns="{YANG}ietf-ipv4-unicast-routing">{routes}</ipv4></static-routes>'
        "</control-plane-protocol></control-plane-protocols></routing>"
    )


def listed(container):
    return lambda n: inside(container, entries("item", range(n)))


def after(number):
    return f'yang:insert="after" yang:key="[id=\'{number}\']"'


SHAPES = {
    "top-level list": (
        OURS,
        lambda n: entries("top", range(n), NS),
        lambda n, i: entry("top", i, "x", NS),
    ),
    "leafref to a non-key": (
        OURS,
        labelled,
        lambda n, i: inside("labelled", entry("user", i, f"on{i + 1}")),
    ),
    "deleting a target": (
        OURS,
        labelled,
        lambda n, i: inside("labelled", entry("target", n // 2 + i, "", 'nc:operation="delete"')),
    ),
    "unique": (
        OURS,
        listed("distinct"),
        lambda n, i: inside("distinct", entry("item", i, f"x{i}")),
    ),
    "user-ordered move": (
        OURS,
        listed("ordered"),
        lambda n, i: inside("ordered", entry("item", i, "x", after(n - 2))),
    ),
    "when on entries": (
        OURS,
        listed("conditional"),
        lambda n, i: inside("conditional", entry("item", i, "off")),
    ),
    "interfaces and routes": (IETF, lambda n: routed(range(n // 2)), lambda n, i: routed([n + i])),
}


def bound(n):
    """For wrapped.yang: n links and n filters, and a binding of each pair."""
    return (
        links(*(link(f"e{i}", unit(0)) for i in range(n)))
        + wrapped("filters", *(acl(f"f{i}") for i in range(n)))
        + wrapped("bindings", *(binding(i, i) for i in range(n)))
    )


# Each makes, changes and deletes entry number i, beside those of bound().
LIFE_CYCLES = {
    "link": lambda i: [
        links(link(f"e{i}", unit(0), **more))
        for more in ({}, {"mtu": 9000}, {"attributes": DELETE})
    ],
    "filter": lambda i: [
        wrapped("filters", acl(f"f{i}", **more))
        for more in ({}, {"note": "x"}, {"attributes": DELETE})
    ],
    "binding": lambda i: [
        wrapped("bindings", binding(i, target, attributes=attributes))
        for target, attributes in ((50, ""), (51, ""), (51, DELETE))
    ],
}
