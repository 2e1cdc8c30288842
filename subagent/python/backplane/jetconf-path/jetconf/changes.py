"""Takes edits through the handlers of configuration, between commit_begin and commit_end."""

import logging
from typing import TYPE_CHECKING

from yangson.instance import InstanceRoute

from backplane import Edit, Sil

from .errors import NoHandlerError
from .handler_base import HandlerBase
from .journal import ChangeType, DataChange, RpcInfo

if TYPE_CHECKING:
    from .data import BaseDatastore
    from .handler_list import BackendHandlers


class Changes:
    def __init__(self, handlers: "BackendHandlers", ds: "BaseDatastore", sil: Sil) -> None:
        self._handlers, self._ds, self._sil = handlers, ds, sil
        self.paths: set[str] = set()
        self._has_begun = False
        # An undo within this sub-agent has no change callback, so each of its edits stands alone.
        self._awaits_end = False
        self._no_end = handlers.commit_end
        self._aborted = ""
        sil.change(phase="validate")(
            lambda edits: setattr(self, "_awaits_end", edits[0].context.reverse)
        )
        sil.change()(lambda edits: self._end(edits[0], False))

    def add(self, handler: HandlerBase, path: str) -> None:
        self.paths.add(path)

        @self._sil.edit(path)
        def commit(edit: Edit) -> None:
            context = edit.context
            is_aborted = context.reverse and context.transaction_id == self._aborted
            try:
                self._commit(handler, edit)
            except Exception as error:
                if not is_aborted:
                    raise
                logging.info("after the abort, %s had nothing to undo: %s", edit.path, error)

    def _commit(self, handler: HandlerBase, edit: Edit) -> None:
        self._handlers.is_changing = not (edit.context.reverse or edit.context.replay)
        try:
            if not self._has_begun:
                self._has_begun = True
                self._handlers.commit_begin()
            self._call(handler, edit)
        except BaseException:
            self._end(edit, True)
            raise
        if edit.context.reverse and not self._awaits_end:
            self._end(edit, False)

    def _call(self, handler: HandlerBase, edit: Edit) -> None:
        kind = ChangeType.CREATE if edit.current is None else ChangeType.REPLACE
        kind = ChangeType.DELETE if edit.deleted else kind
        route, root = InstanceRoute.from_xpath(edit.path), self._ds.get_data_root()
        names = [name for name in handler.methods[kind.value] if hasattr(handler, name)]
        if not names:
            raise NoHandlerError(f"{type(handler).__name__} lacks {handler.methods[kind.value][0]}")
        # Jetconf calls nothing for defaults, so a handler may never have met them.
        if (
            edit.context.replay
            and edit.current is None
            and edit.is_default
            and names[0] == "replace"
        ):
            return
        if names[0].endswith("_list"):
            route.pop()
            if "delete_list" in names and root.peek(route) is None:
                names = ["delete_list"]
        value = None if edit.deleted else {f"{edit.node.module}:{edit.node.name}": edit.update}
        change = DataChange(kind, RpcInfo(edit.context.user, edit.path), value, root)
        getattr(handler, names[0])(route, change)

    def _end(self, edit: Edit, failed: bool) -> None:
        try:
            if self._has_begun and not failed:
                failed = True
                self._handlers.commit_end(failed=False)
                failed = False
        finally:
            must_abort = failed and self._has_begun
            self._has_begun = self._handlers.is_changing = self._awaits_end = False
            if must_abort and self._handlers.commit_end is not self._no_end:
                self._abort(edit)

    def _abort(self, edit: Edit) -> None:
        """The refusal is what the client must hear, whatever happens here."""
        if not edit.context.reverse:
            self._aborted = edit.context.transaction_id
        try:
            self._handlers.commit_end(failed=True)
        except Exception:
            logging.exception("commit_end(failed=True) failed")
