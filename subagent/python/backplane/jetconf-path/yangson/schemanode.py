"""Schema nodes, and the conversion of values from RFC 7951 to yangson's Python types."""

import base64
from decimal import Decimal
from functools import cached_property
from typing import Any, Optional

from backplane import Sil
from backplane.schema import INTEGERS


class SchemaNode:
    def __init__(self, sil: Sil, path: str, parent: "Optional[SchemaNode]") -> None:
        self.sil = sil
        self.info = sil.schema(path)
        self.name, self.ns, self.config = self.info.name, self.info.module, self.info.config
        self.qual_name = (self.name, self.ns)
        self.keys = [(key, self.ns) for key in self.info.keys]
        self.parent = parent

    @cached_property
    def children(self) -> "list[SchemaNode]":
        paths = [self.info.child_path(name) for name in self.info.children]
        return [
            _CLASSES.get(self.sil.schema(path).kind, SchemaNode)(self.sil, path, self)
            for path in paths
        ]

    def get_child(self, name: str, ns: Optional[str] = None) -> "Optional[SchemaNode]":
        """`name` may be module:name. Without a module, the node's own is tried first."""
        module, _, name = name.rpartition(":")
        ns = module or ns
        found = [node for node in self.children if node.name == name and ns in (None, node.ns)]
        found.sort(key=lambda node: node.ns != self.ns)
        return found[0] if found else None

    get_data_child = get_child

    def iname(self) -> str:
        return self.name if self.parent and self.parent.ns == self.ns else f"{self.ns}:{self.name}"

    def data_path(self) -> str:
        return self.info.path

    def cook(self, raw: Any) -> Any:
        from .route import InstanceRoute

        kind = self.info.type
        if kind == "empty":
            return (None,)
        if self.info.kind == "anydata":
            return raw
        if isinstance(raw, list):
            return [self.cook(item) for item in raw]
        if isinstance(raw, dict):
            return {
                name: child.cook(value) if (child := self.get_child(name)) else value
                for name, value in raw.items()
            }
        if kind == "identityref":
            module, _, name = raw.rpartition(":")
            return name, module or self.ns
        if kind == "instance-identifier":
            return InstanceRoute.from_xpath(raw)
        convert: Any = int if kind in INTEGERS else _CONVERTERS.get(kind)
        return convert(raw) if convert else raw

    def to_raw(self, value: Any) -> Any:
        """The reverse of cook()."""
        if self.info.type == "empty":
            return [None]
        if self.info.kind == "anydata" or isinstance(value, (bool, int, str)):
            return value
        if isinstance(value, dict):
            return {
                name: child.to_raw(inner) if (child := self.get_child(name)) else inner
                for name, inner in value.items()
            }
        return [self.to_raw(item) for item in value] if type(value) is list else self.text(value)

    def text(self, value: Any) -> str:
        """A raw or a cooked value, as a path spells it."""
        if self.info.type == "empty":
            return ""
        if isinstance(value, bytes):
            return base64.b64encode(value).decode()
        if isinstance(value, tuple):
            return ":".join(value[::-1]) if self.info.type == "identityref" else " ".join(value)
        return str(value).lower() if isinstance(value, bool) else str(value)

    def without_state(self, raw: Any) -> Any:
        if isinstance(raw, list):
            return [self.without_state(item) for item in raw]
        if not isinstance(raw, dict):
            return raw
        members = [(name, self.get_child(name), value) for name, value in raw.items()]
        return {
            name: child.without_state(value) if child else value
            for name, child, value in members
            if not child or child.config
        }


class DataNode(SchemaNode):
    pass


class ContainerNode(DataNode):
    pass


class ListNode(DataNode):
    pass


class LeafNode(DataNode):
    pass


class LeafListNode(DataNode):
    pass


_CLASSES = {
    "container": ContainerNode,
    "list": ListNode,
    "leaf": LeafNode,
    "leaf-list": LeafListNode,
    "anydata": DataNode,
}
_CONVERTERS = {
    "decimal64": Decimal,
    "binary": base64.b64decode,
    "bits": lambda raw: tuple(raw.split()),
}
