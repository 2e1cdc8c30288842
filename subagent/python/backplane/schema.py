"""What the server's modules say of a node."""

from collections.abc import Callable
from dataclasses import dataclass

INTEGERS = frozenset(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))


@dataclass(frozen=True)
class SchemaNode:
    name: str
    module: str
    path: str
    kind: str  # container, list, leaf, leaf-list, anydata, choice, rpc, action or notification
    type: str  # The built-in type of a leaf or leaf-list
    config: bool
    keys: list[str]
    children: list[str]  # As module:name, looking through choices
    extensions: dict[str, str]  # Arguments, by module:name

    def child_path(self, name: str) -> str:
        return f"{self.path.rstrip('/')}/{name}"


Lookup = Callable[[str], SchemaNode]


def lineage(schema: Lookup, path: str) -> list[SchemaNode]:
    """The node and its ancestors, outermost first."""
    steps = schema(path).path.split("/")
    return [schema("/".join(steps[:depth])) for depth in range(2, len(steps) + 1)]
