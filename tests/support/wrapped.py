"""Edits of tests/models/wrapped.yang."""

from .lab import MODELS

WRAPPED = MODELS / "wrapped.yang"
LINK = "/wrapped:links/link"
DELETE = 'nc:operation="delete"'


def inside(top, *entries):
    return f'<{top} xmlns="urn:test:wrapped">{"".join(entries)}</{top}>'


def links(*entries):
    return inside("links", *entries)


def leafs(values):
    return "".join(f"<{k}>{v}</{k}>" for k, v in values.items() if v is not None)


def entry(kind, keys, *children, attributes="", **config):
    content = f"{leafs(keys)}<config>{leafs({**keys, **config})}</config>{''.join(children)}"
    return f"<{kind} {attributes}>{content}</{kind}>"


def link(name, *units, **more):
    return entry("link", {"name": name}, *units, **more)


def unit(index, **more):
    return entry("unit", {"index": index}, **more)


def acl(name, **more):
    return entry("filter", {"name": name, "family": "v4"}, **more)


def binding(number, target, **more):
    names = {"link": f"e{target}", "unit": 0, "filter": f"f{target}", "family": "v4"}
    return entry("binding", {"id": number}, **names, **more)
