"""Routes to instances."""

import re
from dataclasses import dataclass
from typing import Optional, Union
from urllib.parse import unquote

from backplane import quote

from .exceptions import NonexistentSchemaNode
from .schemanode import SchemaNode

_STRING = r"""'[^']*'|"[^"]*\""""
_TOKEN = rf"/([\w.:-]+)|\[\s*([\w.:-]+)\s*=\s*({_STRING}|concat\((?:{_STRING}|[, ])*\))\s*\]"


@dataclass(frozen=True)
class MemberName:
    name: str
    namespace: Optional[str]

    def iname(self) -> str:
        return f"{self.namespace}:{self.name}" if self.namespace else self.name

    def __str__(self) -> str:
        return "/" + self.iname()


@dataclass(frozen=True)
class EntryKeys:
    keys: dict[tuple[str, Optional[str]], str]

    def __str__(self) -> str:
        return "".join(f"[{name}={quote(value)}]" for (name, _), value in self.keys.items())


@dataclass(frozen=True)
class EntryValue:
    value: str

    def __str__(self) -> str:
        return f"[.={quote(self.value)}]"


Selector = Union[MemberName, EntryKeys, EntryValue]


def member(name: str) -> MemberName:
    module, _, local = name.rpartition(":")
    return MemberName(local, module or None)


class InstanceRoute(list[Selector]):
    def __str__(self) -> str:
        return "".join(map(str, self)) or "/"

    @classmethod
    def from_xpath(cls, text: str) -> "InstanceRoute":
        if text != "/" and not re.fullmatch(f"(?:{_TOKEN})+", text):
            raise ValueError(f"{text!r} is not an instance identifier")
        route = cls()
        for name, key, literal in re.findall(_TOKEN, text):
            value = "".join(part[1:-1] for part in re.findall(_STRING, literal))
            if name or key == ".":
                route.append(member(name) if name else EntryValue(value))
                continue
            last = route[-1]
            if not isinstance(last, EntryKeys):
                route.append(last := EntryKeys({}))
            last.keys[member(key).name, None] = value
        return route

    @classmethod
    def from_url(cls, text: str, node: SchemaNode) -> "InstanceRoute":
        route = cls()
        for step in filter(None, text.split("/")):
            name, has_keys, keys = step.partition("=")
            node = child_of(node, unquote(name))
            route.append(member(unquote(name)))
            values = [unquote(value) for value in keys.split(",")]
            if has_keys and len(values) != max(len(node.keys), 1):
                raise ValueError(f"{step!r} does not give each key of {node.name}")
            if has_keys and node.keys:
                route.append(EntryKeys({(k, None): v for (k, _), v in zip(node.keys, values)}))
            elif has_keys:
                route.append(EntryValue(values[0]))
        return route


def child_of(node: SchemaNode, name: str) -> SchemaNode:
    child = node.get_child(name)
    if child is None:
        raise NonexistentSchemaNode(f"{node.data_path()} has no child {name}")
    return child
