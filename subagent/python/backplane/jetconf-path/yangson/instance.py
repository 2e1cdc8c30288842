"""Routes to instances, and read-only instances."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Optional, Union
from urllib.parse import unquote

from backplane import quote

from .exceptions import NonexistentInstance, NonexistentSchemaNode
from .schemanode import SchemaNode

ObjectValue = dict
ArrayValue = list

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


def _member(name: str) -> MemberName:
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
                route.append(_member(name) if name else EntryValue(value))
                continue
            last = route[-1]
            if not isinstance(last, EntryKeys):
                route.append(last := EntryKeys({}))
            last.keys[_member(key).name, None] = value
        return route

    @classmethod
    def from_url(cls, text: str, node: SchemaNode) -> "InstanceRoute":
        route = cls()
        for step in filter(None, text.split("/")):
            name, has_keys, keys = step.partition("=")
            node = _child(node, unquote(name))
            route.append(_member(unquote(name)))
            values = [unquote(value) for value in keys.split(",")]
            if has_keys and len(values) != max(len(node.keys), 1):
                raise ValueError(f"{step!r} does not give each key of {node.name}")
            if has_keys and node.keys:
                route.append(EntryKeys({(k, None): v for (k, _), v in zip(node.keys, values)}))
            elif has_keys:
                route.append(EntryValue(values[0]))
        return route


def _child(node: SchemaNode, name: str) -> SchemaNode:
    child = node.get_child(name)
    if child is None:
        raise NonexistentSchemaNode(f"{node.data_path()} has no child {name}")
    return child


class InstanceNode:
    """A place in a datastore. `fetch` reads a path from the server, when its value is wanted."""

    def __init__(
        self,
        schema_node: SchemaNode,
        route: InstanceRoute,
        fetch: "Optional[Callable[[str], list[Any]]]" = None,
        raw: Any = None,
        parent: "Optional[InstanceNode]" = None,
    ) -> None:
        self.schema_node = schema_node
        self.name = schema_node.iname()
        self._route, self._fetch, self._given, self._parent = route, fetch, raw, parent

    @property
    def _is_array(self) -> bool:
        return self.schema_node.info.kind.endswith("list") and isinstance(
            self._route[-1], MemberName
        )

    @cached_property
    def _raw(self) -> Any:
        raw = self._given
        if raw is None and self._fetch:
            found = self._fetch(str(self._route))
            raw = (found if self._is_array else found[0]) if found else None
        if raw is None:
            raise NonexistentInstance(f"{self._route} does not exist")
        return raw

    def raw_value(self) -> Any:
        return self._raw

    @cached_property
    def value(self) -> Any:
        return self.schema_node.cook(self._raw)

    def instance_route(self) -> InstanceRoute:
        return InstanceRoute(self._route)

    def add_defaults(self) -> "InstanceNode":
        return self

    def up(self) -> "InstanceNode":
        if self._parent is None:
            raise NonexistentInstance("the root has no parent")
        return self._parent

    def top(self) -> "InstanceNode":
        return self._parent.top() if self._parent else self

    def _selector(self, entry: Any) -> Selector:
        node = self.schema_node
        if not node.keys:
            return EntryValue(node.text(entry))
        return EntryKeys({(k, None): _child(node, k).text(entry[k]) for k, _ in node.keys})

    def _step(self, step: Selector, raw: Any = None) -> "InstanceNode":
        node = self.schema_node
        if isinstance(step, MemberName):
            node = _child(node, step.iname())
            raw = None if self._fetch else self._raw.get(node.iname())
        elif raw is None and not self._fetch:
            raw = next((entry for entry in self._raw if self._selector(entry) == step), None)
        return InstanceNode(node, InstanceRoute([*self._route, step]), self._fetch, raw, self)

    def goto(self, route: InstanceRoute) -> "InstanceNode":
        node = self
        for step in route:
            node = node._step(step)
        node.raw_value()
        return node

    def peek(self, route: InstanceRoute) -> Any:
        try:
            return self.goto(route).value
        except NonexistentInstance:
            return None

    def look_up(self, **keys: Any) -> "InstanceNode":
        return self.goto(InstanceRoute([self._selector(keys)]))

    def __getitem__(self, key: Union[str, int]) -> "InstanceNode":
        if isinstance(key, str):
            return self.goto(InstanceRoute([_member(key)]))
        if not -len(self._raw) <= key < len(self._raw):
            raise NonexistentInstance(f"{self._route} has no entry {key}")
        return self._step(self._selector(self._raw[key]), self._raw[key])

    def __contains__(self, name: str) -> bool:
        return name in self._raw

    def __iter__(self) -> Iterator[Any]:
        yield from (self[i] for i in range(len(self._raw))) if self._is_array else self._raw


RootNode = InstanceNode
