"""Registers a back end's handlers as callbacks."""

import inspect
from collections.abc import Callable
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from yangson.exceptions import NonexistentInstance
from yangson.instance import EntryKeys, InstanceRoute

from backplane import Call, Edit, Get, Sil
from backplane._source import StartError, definition
from backplane.schema import lineage

from . import handler_base
from .handler_base import HandlerBase
from .journal import ChangeType, DataChange, RpcInfo

if TYPE_CHECKING:
    from .data import BaseDatastore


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
        self._has_begun = False
        # An undo within this sub-agent has no change callback, so each of its edits stands alone.
        self._awaits_end = False
        sil.change(phase="validate")(
            lambda edits: setattr(self, "_awaits_end", edits[0].context.reverse)
        )
        sil.change()(lambda edits: self._end(False))

    def _check(self, handler: HandlerBase, one: type, many: type) -> None:
        nodes = lineage(self._sil.schema, handler.sch_pth)
        self.modules.add(nodes[0].module)
        where = f"{definition(type(handler))}: {type(handler).__name__}"
        kind = nodes[-1].kind
        if not isinstance(handler, (one, many)) or (
            isinstance(handler, many) and not kind.endswith("list")
        ):
            base = many if kind.endswith("list") else one
            raise StartError(f"{where} must derive from {base.__name__} to handle a {kind}")
        for method in handler.needs:
            if not callable(getattr(handler, method, None)):
                raise StartError(f"{where} lacks the method {method}")
            if inspect.iscoroutinefunction(getattr(handler, method)):
                raise StartError(f"{where}.{method} cannot be async")

    def _end(self, failed: bool) -> None:
        try:
            if self._has_begun:
                self.commit_end(failed=failed)
        finally:
            self._has_begun = self.is_changing = self._awaits_end = False

    def _add_conf(self, handler: HandlerBase) -> None:
        self._check(handler, handler_base.ConfDataObjectHandler, handler_base.ConfDataListHandler)

        @self._sil.edit(handler.sch_pth)
        def commit(edit: Edit) -> None:
            kind = (
                ChangeType.DELETE
                if edit.deleted
                else ChangeType.CREATE
                if edit.current is None
                else ChangeType.REPLACE
            )
            value = None if edit.deleted else {f"{edit.node.module}:{edit.node.name}": edit.update}
            self.is_changing = not (edit.context.reverse or edit.context.replay)
            change = DataChange(
                kind, RpcInfo(edit.context.user, edit.path), value, self._ds.get_data_root()
            )
            try:
                if not self._has_begun:
                    self._has_begun = True
                    self.commit_begin()
                getattr(handler, handler.needs[kind.value])(
                    InstanceRoute.from_xpath(edit.path), change
                )
            except BaseException:
                self._end(True)
                raise
            if edit.context.reverse and not self._awaits_end:
                self._end(False)

    def _add_state(self, handler: HandlerBase) -> None:
        self._check(
            handler, handler_base.StateDataContainerHandler, handler_base.StateDataListHandler
        )

        @self._sil.get(handler.sch_pth)
        def generate(get: Get) -> Any:
            route, method = InstanceRoute.from_xpath(get.path), handler.needs[0]
            if isinstance(last := route[-1], EntryKeys):
                if len(last.keys) == len(get.node.keys) and hasattr(handler, "generate_item"):
                    method = "generate_item"
                else:
                    route.pop()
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
