"""Instances. A method that updates one returns a copy, whose top() has the change."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, Optional, Union

from .exceptions import NonexistentInstance, NonexistentSchemaNode
from .route import EntryKeys, EntryValue, InstanceRoute, MemberName, Selector, child_of, member
from .schemanode import SchemaNode

__all__ = [
    "ArrayValue",
    "EntryKeys",
    "EntryValue",
    "InstanceNode",
    "InstanceRoute",
    "MemberName",
    "NonexistentInstance",
    "NonexistentSchemaNode",
    "ObjectValue",
    "RootNode",
]

ObjectValue = dict
ArrayValue = list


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
        return EntryKeys({(k, None): child_of(node, k).text(entry[k]) for k, _ in node.keys})

    def _step(self, step: Selector, raw: Any = None) -> "InstanceNode":
        node = self.schema_node
        if isinstance(step, MemberName):
            node = child_of(node, step.iname())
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

    def sibling(self, name: str) -> "InstanceNode":
        return self.up()[name]

    def _with(self, raw: Any) -> "InstanceNode":
        parent = self._parent
        if parent is not None and parent._is_array:
            parent = parent._with([raw if old is self._own_entry else old for old in parent._raw])
        elif parent is not None:
            parent = parent._with({**parent._raw, self.name: raw})
        return InstanceNode(self.schema_node, self._route, None, raw, parent)

    @cached_property
    def _own_entry(self) -> Any:
        entries = self.up()._raw
        return next(entry for entry in entries if entry is self._raw or entry == self._raw)

    def update(self, value: Any, raw: bool = False) -> "InstanceNode":
        return self._with(value if raw else self.schema_node.to_raw(value))

    def put_member(self, name: str, value: Any, raw: bool = False) -> "InstanceNode":
        """Returns the member."""
        child = child_of(self.schema_node, name)
        return self._with({**self._raw, child.iname(): value if raw else child.to_raw(value)})[name]

    def delete_item(self, key: Union[str, int]) -> "InstanceNode":
        name = self[key].name
        rest = self._raw.copy()
        del rest[key if isinstance(key, int) else name]
        return self._with(rest)

    def _insert(self, offset: int, value: Any, raw: bool) -> "InstanceNode":
        entries = list(self.up()._raw)
        place = entries.index(self._raw) + offset
        entries.insert(place, value if raw else self.schema_node.to_raw(value))
        return self.up()._with(entries)[place]

    def insert_before(self, value: Any, raw: bool = False) -> "InstanceNode":
        return self._insert(0, value, raw)

    def insert_after(self, value: Any, raw: bool = False) -> "InstanceNode":
        return self._insert(1, value, raw)

    def __getitem__(self, key: Union[str, int]) -> "InstanceNode":
        if isinstance(key, str):
            return self.goto(InstanceRoute([member(key)]))
        if not -len(self._raw) <= key < len(self._raw):
            raise NonexistentInstance(f"{self._route} has no entry {key}")
        return self._step(self._selector(self._raw[key]), self._raw[key])

    def __contains__(self, name: str) -> bool:
        return name in self._raw

    def __iter__(self) -> Iterator[Any]:
        yield from (self[i] for i in range(len(self._raw))) if self._is_array else self._raw


RootNode = InstanceNode
