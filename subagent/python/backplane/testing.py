"""Tests SIL code with no server."""

from collections.abc import Iterable
from os import PathLike, fspath
from types import ModuleType
from typing import Any, NamedTuple, Optional, Union

from . import _native
from ._hosting import Code
from .errors import Error
from .sil import Sil

_File = Union[str, "PathLike[str]"]


class Event(NamedTuple):
    path: str
    stream: str
    content: dict[str, Any]


class Harness:
    """Keeps a configuration, checks each edit against the modules, and runs the callbacks in the
    server's order on the calling thread. A refusal raises an Error, after the undo.

    `code` is a Sil object, a Python file or package of any style, or a C++ library's .so file.
    `modules` and `modpath` are as for backplaned, and `own` as for backplane-agent. An item of
    `modules` may also be MODULE:FEATURE, as for --feature.
    """

    def __init__(
        self,
        code: Union[Sil, _File],
        modules: Iterable[_File],
        *,
        modpath: Iterable[_File] = (),
        own: Iterable[str] = ()
    ) -> None:
        if any(isinstance(items, (str, PathLike)) for items in (modules, modpath, own)):
            raise Error("modules, modpath and own each take a list")
        imported: list[ModuleType] = []

        def start(module: _native.Module) -> None:
            if isinstance(code, Sil):
                return code._start(module)
            loaded = Code(fspath(code), with_helpers=True)
            imported[:] = [loaded.module]
            loaded.start(module)

        library = "" if isinstance(code, Sil) else fspath(code)
        self._imported = imported
        self._running: Optional[_native.Harness] = _native.Harness(
            [fspath(module) for module in modules],
            [fspath(folder) for folder in modpath],
            list(own),
            library if library.endswith(".so") else start,
        )

    def __enter__(self) -> "Harness":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Runs the cleanup callbacks."""
        self._running = None

    @property
    def _open(self) -> _native.Harness:
        if self._running is None:
            raise Error("the harness is closed")
        return self._running

    @property
    def code(self) -> Any:
        """The imported file or package, whose globals a test may look at."""
        if not self._imported:
            raise Error("only a harness for a Python file or package has code")
        return self._imported[0]

    def edit(
        self,
        path: str,
        value: object = None,
        operation: str = "merge",
        *,
        where: str = "",
        point: str = ""
    ) -> None:
        """Commits one change, given as for Sil.add_edit. At "/", `value` holds top-level nodes."""
        self._open.edit(path, value, operation, where, point)

    def remove(self, path: str) -> None:
        self.edit(path, None, "delete")

    def get(self, path: str = "/") -> Any:
        """Configuration with defaults, and state. None if there is none; a list without keys."""
        return self._open.get(path)

    def call(self, path: str, input: object = None) -> dict[str, Any]:
        """Runs an rpc or an action, and returns its output."""
        return self._open.call(path, input)

    def take_events(self) -> list[Event]:
        """The notifications since the last call."""
        return [Event(*event) for event in self._open.take_events()]

    def set_subscribed(self, stream: str, active: bool) -> None:
        """Gives a stream its first subscriber, or takes its last."""
        self._open.set_subscribed(stream, active)

    def wait(self, seconds: float) -> None:
        """Lets timers, watches and posted work run. Raises the first error among them."""
        self._open.wait(round(seconds * 1000))

    def restart(self) -> None:
        """Runs cleanup, imports a file or package anew, and replays the configuration."""
        self._open.restart()
