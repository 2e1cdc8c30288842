"""The base class of PY-SIL code."""

import itertools
import sys
from collections.abc import Callable, Iterable
from typing import Any, Optional

from backplane import Error, Handle, Sil
from backplane._source import StartError, caller, declared_at, definition

from .blocks import (
    PYSILUtils,
    Registration,
    SILCbActionInvoke,
    SILCbActionValidate,
    SILCbBase,
    SILCbEdit,
    SILCbGet,
    SILCbInvoke,
    SILCbValidate,
    write_log,
)
from .callbacks import ADDERS, Method, resolve
from .enums import AGT_CBTYP_T, GETCB_MODE_T, OP_EDITOP_T, STATUS_T

__all__ = [
    "AGT_CBTYP_T",
    "GETCB_MODE_T",
    "OP_EDITOP_T",
    "PYSILModuleBase",
    "PYSILUtils",
    "SILCbActionInvoke",
    "SILCbActionValidate",
    "SILCbBase",
    "SILCbEdit",
    "SILCbGet",
    "SILCbInvoke",
    "SILCbValidate",
    "STATUS_T",
]


class PYSILModuleBase:
    """A subclass has a `config` dictionary, or its file does, and the methods that this names.

    The methods init, init2 and cleanup run at start, after the first replay, and at the end.
    """

    config: dict[str, Any]
    utils: Sil
    _timers: dict[int, Handle]
    _timer_ids = itertools.count(1)

    def __new__(cls, *arguments: Any, **named: Any) -> "PYSILModuleBase":
        # A subclass need not call this class's __init__.
        self = super().__new__(cls)
        self.utils, self._timers = Sil(), {}
        return self

    def __init__(self, config: Optional[dict[str, Any]] = None) -> None:
        if config is not None:
            self.config = config

    def log(self, msg: str, log_level: str = "INFO") -> None:
        write_log(msg, log_level)

    def flag_internal_error(self) -> STATUS_T:
        write_log(f"internal error at {caller()}", "ERROR")
        return STATUS_T.ERR_INTERNAL_VAL

    def send_notification(
        self, name: str, data: Optional[dict[str, Any]] = None, stream_name: Optional[str] = None
    ) -> None:
        """`name` may also be module:name, or the path of a nested notification."""
        path = name if name.startswith("/") else "/" + name
        own = f"{self._module_name()}:{name}"
        self.utils.notify("/" + own if own in self._top_level else path, data, stream_name or "")

    def timer_create(
        self,
        timer_fn: Callable[[int, Any], Any],
        seconds: float,
        *rest: Any,
        is_periodic: bool = False,
        cookie: Any = None,
    ) -> tuple[STATUS_T, int]:
        """The rest is `cookie, is_periodic`, or `is_periodic, cookie`: the first is taken for
        is_periodic if it is a bool, 0 or 1, unless a bool follows.

        A periodic timer ends when `timer_fn` returns anything but 0 or None.
        """
        if len(rest) > 2:
            raise TypeError("timer_create takes at most four arguments")
        if rest:
            is_flag = isinstance(rest[0], bool) or (
                rest[0] in (0, 1) and not any(isinstance(item, bool) for item in rest[1:])
            )
            given = dict(zip(("periodic", "cookie")[:: 1 if is_flag else -1], rest))
            is_periodic = given.get("periodic", is_periodic)
            cookie = given.get("cookie", cookie)
        timer_id = next(self._timer_ids)

        def fire() -> None:
            if not is_periodic:
                self.timer_delete(timer_id)
            if timer_fn(timer_id, {} if cookie is None else cookie):
                self.timer_delete(timer_id)

        self._timers[timer_id] = (self.utils.every if is_periodic else self.utils.after)(
            seconds, fire
        )
        return STATUS_T.NO_ERR, timer_id

    def timer_restart(self, timer_id: int, seconds: float) -> STATUS_T:
        is_running = timer_id in self._timers and self._timers[timer_id].restart(seconds)
        return STATUS_T.NO_ERR if is_running else STATUS_T.ERR_NCX_NOT_FOUND

    def timer_delete(self, timer_id: int) -> STATUS_T:
        if timer_id not in self._timers:
            return STATUS_T.ERR_NCX_NOT_FOUND
        self._timers.pop(timer_id).cancel()
        return STATUS_T.NO_ERR

    def _module_name(self) -> str:
        return str(self.config.get("module_name") or self.config.get("name") or self._first_module)

    def _method(self, name: str) -> Method:
        method: Optional[Method] = getattr(self, name, None)
        if method is None:
            raise StartError(
                f"{definition(type(self), name)}: {type(self).__name__} lacks the method {name}"
            )
        return method

    def _prepare(self) -> Sil:
        """Checks what needs no schema, and leaves the rest to the sub-agent's start."""
        files = (vars(sys.modules[base.__module__]) for base in type(self).__mro__)
        config = getattr(self, "config", None) or next(
            (f["config"] for f in files if "config" in f), None
        )
        if not isinstance(config, dict) or "callbacks" not in config:
            raise StartError(f"{definition(type(self))}: there is no config with 'callbacks'")
        self.config, self._first_module = config, ""
        self.utils.init(self._start)
        for info in config["callbacks"]:
            self._declare(info)
        self.utils.init(lambda: self._run("init"))
        self.utils.ready(lambda: self._run("init2"))
        self.utils.cleanup(lambda: self._run("cleanup"))
        return self.utils

    def _start(self) -> None:
        self._top_level = set(self.utils.schema("/").children)
        for stream in self.config.get("streams", ()):
            self.utils.declare_stream(stream)

    def _run(self, name: str) -> None:
        if status := getattr(self, name, lambda: None)():
            raise Error(f"{name} returned {status!r}")

    def _declare(self, info: dict[str, Any]) -> None:
        methods = {key: self._method(name) for key, name in info.items() if key.startswith("cb_")}
        where = definition(type(self), str(info.get("path") or next(iter(info), "")))
        if not methods:
            raise StartError(f"{where}: this entry has none of {', '.join(ADDERS)}, cb_stream")
        if listener := methods.pop("cb_stream", None):
            self.utils.stream(info.get("stream", ""))(listener)
        if unknown := methods.keys() - ADDERS:
            raise StartError(
                f"{where}: {min(unknown)} is not one of {', '.join(ADDERS)}, cb_stream"
            )
        if methods and "path" not in info:
            raise StartError(f"{where}: a callback lacks its 'path'")

        def register() -> None:
            node = resolve(self.utils, info["path"])
            self._first_module = self._first_module or node.module
            inputs = node.children if node.kind in ("rpc", "action") else []
            entry = Registration(
                self.utils,
                info,
                self._module_name(),
                node,
                [self.utils.schema(node.child_path(name)) for name in inputs],
            )
            with declared_at(where):
                for key, method in methods.items():
                    ADDERS[key](entry, method)

        with declared_at(where):
            if methods:
                self.utils.init(register)


def instantiate(values: Iterable[object]) -> list[Sil]:
    """Makes an object of each most derived PY-SIL class among the values."""
    kinds = dict.fromkeys(
        value
        for value in values
        if isinstance(value, type)
        and issubclass(value, PYSILModuleBase)
        and value is not PYSILModuleBase
    )
    return [
        kind()._prepare()
        for kind in kinds
        if not any(other is not kind and issubclass(other, kind) for other in kinds)
    ]
