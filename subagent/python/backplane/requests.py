"""What callbacks get. Data is in the form of RFC 7951, with defaults filled in."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, Generic, NamedTuple, Optional, TypeVar

from . import _native
from .errors import Error
from .schema import Lookup, SchemaNode, lineage

MAX_ENTRIES = 5_000_000
_OPERATIONS = ("create", "merge", "replace", "delete", "load")
_PLACES = (None, "first", "last", "after")

_Native = TypeVar("_Native", bound=_native.Request)


class Key(NamedTuple):
    list: SchemaNode
    leaf: SchemaNode
    value: Any


class Position(NamedTuple):
    """Where a new or moved entry of a user-ordered list goes."""

    where: Optional[str]  # first, last, after, or None if it stays
    after: Any  # The keys of the entry in front
    moved: bool


class ChildEdit(NamedTuple):
    name: str
    operation: str
    current: Any
    update: Any
    position: Position


def _position(fields: list[Any]) -> Position:
    return Position(_PLACES[fields[0]], fields[1], fields[2])


class Request(Generic[_Native]):
    def __init__(self, native: _Native, schema: Lookup) -> None:
        self._native = native
        self._schema = schema

    @property
    def context(self) -> _native.Context:
        return self._native.context()

    @property
    def path(self) -> str:
        """The instance: /example-chassis:chassis/card[slot='1']"""
        return self._native.path()

    @property
    def node(self) -> SchemaNode:
        return self._schema(self._native.schema_path())

    @property
    def slot(self) -> dict[str, Any]:
        """Carries anything from one phase to the next."""
        return self._native.slot()

    @cached_property
    def all_keys(self) -> list[Key]:
        """The known keys of this node and the lists above it, outermost first."""
        known = self._native.keys()
        found = []
        for node in lineage(self._schema, self._native.schema_path()) if known else ():
            for name in node.keys:
                if known and known[0][:2] == [node.name, name]:
                    leaf = self._schema(node.child_path(f"{node.module}:{name}"))
                    found.append(Key(node, leaf, known.pop(0)[2]))
        return found

    @cached_property
    def keys(self) -> dict[str, Any]:
        """The same by name. Where an inner key hides an outer one, that is "list/key"."""
        found: dict[str, Any] = {}
        for key in reversed(self.all_keys):
            name = key.leaf.name
            found[f"{key.list.name}/{name}" if name in found else name] = key.value
        return dict(reversed(found.items()))


class Edit(Request[_native.Edit]):
    """A change to one node. Its values cover the node's subtree, down to the next callback."""

    @property
    def operation(self) -> str:
        """create, merge, replace, delete, or load in a replay."""
        return _OPERATIONS[self._native.operation()]

    @property
    def created(self) -> bool:
        return self.operation in ("create", "load")

    @property
    def deleted(self) -> bool:
        return self.operation == "delete"

    @cached_property
    def current(self) -> Any:
        """The node as it was, or None."""
        return self._native.current()

    @cached_property
    def update(self) -> Any:
        """The node as it will be, or None."""
        return self._native.update()

    @cached_property
    def written(self) -> Any:
        """In a merge, the keys and what changed; otherwise the same as `update`."""
        return self._native.written()

    @property
    def is_default(self) -> bool:
        """True if `update` has nothing but default values."""
        return self._native.is_default()

    def changed(self, path: str) -> bool:
        """True if the value at the relative path differs between `current` and `update`."""
        return self._native.changed(path)

    @property
    def position(self) -> Position:
        return _position(self._native.position())

    @property
    def child_edits(self) -> list[ChildEdit]:
        """Empty unless this is a merge in the style edit2."""
        return [
            ChildEdit(name, _OPERATIONS[operation], current, update, _position(position))
            for name, operation, current, update, position in self._native.child_edits()
        ]

    @property
    def priority(self) -> int:
        return self._native.priority()

    @property
    def added_by_hook(self) -> bool:
        return self._native.added_by_hook()


class Get(Request[_native.Get]):
    """A read. The server filters the answer, so `keys`, `wants` and `matches` only save work."""

    def add(self, value: object) -> None:
        """Adds to the answer. An iterator is read to its end."""
        if not isinstance(value, Iterator):
            return self._native.add(value)
        # One at a time, because a generator may change and yield the same objects again.
        for count, entry in enumerate(value):
            if count == MAX_ENTRIES:
                raise Error(f"the callback yields more than {MAX_ENTRIES} entries", tag="too-big")
            self._native.add([entry])

    def wants(self, child: str) -> bool:
        """False if the client has no use for that child."""
        return self._native.wants(child)

    @property
    def matches(self) -> dict[str, Any]:
        """Leafs and the values that the client wants them to have."""
        return self._native.matches()

    def set_active_case(self, name: str) -> None:
        self._native.set_active_case(name)

    def set_origin(self, origin: str) -> None:
        """An identity of ietf-origin, such as "learned", for configuration in this answer."""
        self._native.set_origin(origin)


class Call(Request[_native.Call]):
    """An rpc or an action. Its input has been checked."""

    @cached_property
    def input(self) -> dict[str, Any]:
        return self._native.input()

    def reply(self, output: object) -> None:
        """Sets the output, as returning it does."""
        self._native.reply(output)
