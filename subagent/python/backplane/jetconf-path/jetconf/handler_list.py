"""Registers a back end's handlers as callbacks."""

import inspect
import logging
from collections.abc import Callable
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from yangson.exceptions import NonexistentInstance
from yangson.instance import EntryKeys, InstanceRoute

from backplane import Call, Get, Sil
from backplane._source import StartError, definition
from backplane.schema import lineage

from . import handler_base
from .changes import Changes
from .handler_base import HandlerBase

if TYPE_CHECKING:
    from .data import BaseDatastore

NACM = "ietf-netconf-acm"
_SERVERS = (NACM, "ietf-subscribed-notifications")


class _Input(dict[str, Any]):
    """Its members have their module's name, and are found without it too."""

    def _key(self, name: object) -> Any:
        return next((key for key in self if name in (key, key.partition(":")[2])), name)

    def __getitem__(self, name: str) -> Any:
        return super().__getitem__(self._key(name))

    def __contains__(self, name: object) -> bool:
        return super().__contains__(self._key(name))

    def get(self, name: str, default: Any = None) -> Any:
        return super().get(self._key(name), default)


class BackendHandlers:
    def __init__(self, ds: "BaseDatastore", sil: Sil) -> None:
        self._ds, self._sil = ds, sil
        self.modules: set[str] = set()
        self.conf = SimpleNamespace(register=self._add_conf)
        self.state = SimpleNamespace(register=self._add_state)
        self.op = SimpleNamespace(register=self._add_operation)
        self.action = SimpleNamespace(register=self._add_operation)
        self.commit_begin: Callable[[], object] = lambda: None
        self.commit_end: Callable[..., object] = lambda failed=False: None
        self.is_changing = False
        self._changes = Changes(self, ds, sil)
        self._roots: list[HandlerBase] = []

    def finish(self) -> None:
        """A handler on / gets the top-level nodes that have none of their own."""
        for handler in self._roots:
            for top in self._ds.get_dm().schema.children:
                path = top.data_path()
                if top.config and top.ns not in _SERVERS and path not in self._changes.paths:
                    self.modules.add(top.ns)
                    self._changes.add(handler, path)

    def _check(self, handler: HandlerBase, one: type, many: type) -> None:
        where = f"{definition(type(handler))}: {type(handler).__name__}"
        kind = "container"
        if handler.schema_node.parent:
            nodes = lineage(self._sil.schema, handler.sch_pth)
            self.modules.add(nodes[0].module)
            kind = nodes[-1].kind
        if not isinstance(handler, (one, many)) or (
            isinstance(handler, many) and not kind.endswith("list")
        ):
            base = many if kind.endswith("list") else one
            raise StartError(f"{where} must derive from {base.__name__} to handle a {kind}")
        names = list(dict.fromkeys(name for choices in handler.methods for name in choices))
        if not any(callable(getattr(handler, name, None)) for name in names):
            raise StartError(f"{where} has none of the methods {', '.join(names)}")
        for name in names:
            if inspect.iscoroutinefunction(getattr(handler, name, None)):
                raise StartError(f"{where}.{name} cannot be async")

    def _add_conf(self, handler: HandlerBase) -> None:
        self._check(handler, handler_base.ConfDataObjectHandler, handler_base.ConfDataListHandler)
        if handler.schema_node.parent:
            self._changes.add(handler, handler.schema_node.data_path())
        else:
            self._roots.append(handler)

    def _add_state(self, handler: HandlerBase) -> None:
        if handler.schema_node is None:
            return logging.warning("%s is in no module, so its handler is idle", handler.sch_pth)
        self._check(
            handler, handler_base.StateDataContainerHandler, handler_base.StateDataListHandler
        )

        @self._sil.get(handler.sch_pth)
        def generate(get: Get) -> Any:
            route, method = InstanceRoute.from_xpath(get.path), handler.methods[0][0]
            if isinstance(last := route[-1], EntryKeys):
                if len(last.keys) == len(get.node.keys) and hasattr(handler, "generate_item"):
                    method = "generate_item"
                else:
                    route.pop()
            if not hasattr(handler, method):
                return None
            try:
                return getattr(handler, method)(route, get.context.user, False)
            except NonexistentInstance:
                return None

    def _add_operation(self, function: Callable[..., Any], name: str) -> None:
        path = "/" + name.lstrip("/")
        node = self._ds.get_schema_node(path)
        self.modules.add(lineage(self._sil.schema, path)[0].module)

        @self._sil.rpc(path)
        def invoke(call: Call) -> Any:
            given = _Input(
                {
                    key if ":" in key else f"{node.ns}:{key}": value
                    for key, value in node.cook(call.input).items()
                }
            )
            route = [InstanceRoute.from_xpath(call.path)] if node.info.kind == "action" else []
            return function(*route, given, call.context.user)
